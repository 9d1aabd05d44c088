// Holding back notifications.
"use strict";

const MUTE_LENGTHS = { "1h": "for an hour", "8h": "for 8 hours", "1d": "for a day", "7d": "for a week" };

function matches(name, pattern) {
  const parts = [...pattern].map((letter) => ({ "*": ".*", "?": "." })[letter] ?? `\\u{${letter.codePointAt(0).toString(16)}}`);
  return new RegExp(`^${parts.join("")}$`, "su").test(name);
}

/** The mutes that hold an incident back: by its group's name, or else by all of its streams'. */
function mutesOf({ group, streams }, mutes) {
  const of = (name) => mutes.filter(({ active, pattern }) => active && matches(name, pattern));
  if (of(group).length) return of(group);
  return streams.every((name) => of(name).length) ? [...new Set(streams.flatMap(of))] : [];
}

/** Do something to the service, and then `done`, or show why it was refused. */
async function act(action, done, refusals) {
  try {
    await action();
    refusals.show(null);
    done();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    refusals.show(error);
  }
}

function muteRows(nothing, changed, refusals) {
  return rows("mutes", nothing, ({ id, active, until }) => `${id} ${active} ${until}`, (mute) => el(
    "div", { className: "actions" },
    text(
      "sentence", el("b", {}, mute.pattern), mute.active ? " is muted" : [" will be muted from ", when(mute.from)],
      " until ", when(mute.until), mute.reason && `: ${mute.reason}`,
    ),
    mute.scheduled ? text("muted small", "set in the service's file")
      : button("Unmute", () => act(() => tell("DELETE", `mutes/${mute.id}`), changed, refusals)),
  ));
}

function muteForm(pattern, changed, refusals) {
  const length = el("select", { ariaLabel: "How long" }, Object.entries(MUTE_LENGTHS).map(([value, words]) => el("option", { value }, words)));
  const reason = el("input", { placeholder: "Why (optional)", ariaLabel: "Why" });
  const onsubmit = (event) => {
    event.preventDefault();
    act(() => tell("POST", "mutes", { pattern, for: length.value, reason: reason.value }), changed, refusals);
  };
  return el(
    "form", { className: "actions mute", onsubmit },
    el("button", { className: "button" }, "Mute"), text("sentence muted", `notifications of ${pattern}`), length, reason,
  );
}
