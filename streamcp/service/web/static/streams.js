// The list of streams. The service searches, sorts and pages it, so its length doesn't matter.
"use strict";

const STATES = {
  "steady": { tone: "steady", meaning: "Behaving as it has since its last change." },
  "candidate pending": { tone: "pending", short: "pending", meaning: "Something may have changed; evidence is still gathering." },
  "warming up": { tone: "warming", meaning: "Still learning what is normal for this stream." },
  "silent": { tone: "silent", meaning: "Its samples have stopped arriving." },
};
const PAGE = 50;
const listed = { state: "", offset: 0 };

function showState(node, state) {
  node.className = `state small ${STATES[state]?.tone ?? ""}`;
  node.title = STATES[state]?.meaning ?? "";
  setText(node, state);
}

function streamRow({ stream }) {
  return el("li", {}, el(
    "button", { onclick: () => choose(stream, true) },
    el("span", { className: "name" }, stream), el("span", { className: "muted small" }),
    el("span"), el("span", { className: "muted small" }),
  ));
}

function updateStreamRow({ firstChild: button }, row) {
  const [, value, state, changes] = button.children;
  button.ariaCurrent = String(row.stream === chosen());
  showState(state, row.state);
  setText(value, row.last_value === null ? "" : figure(row.last_value, 1));
  setText(changes, row.changes ? counted(row.changes, "change") : "");
}

function showStreams([rows, headers]) {
  const matched = Number(headers.get("X-Total-Count"));
  if (!rows.length && listed.offset) return turnTo(0);
  if (chosen() === null && rows.length) choose(rows[0].stream);
  keepList(byId("streams"), rows, ({ stream }) => stream, streamRow, updateStreamRow);
  const search = byId("search").value.trim();
  const tests = [search && `has “${search}” in its name`, listed.state && `is in the state “${listed.state}”`];
  byId("no-streams").hidden = matched > 0;
  setText(byId("no-streams"), `No stream ${tests.filter(Boolean).join(" and ") || "yet"}.`);
  byId("pages").hidden = matched <= PAGE;
  byId("previous").disabled = !listed.offset;
  byId("next").disabled = listed.offset + PAGE >= matched;
  setText(byId("page"), `${whole(listed.offset + 1)}–${whole(listed.offset + rows.length)} of ${whole(matched)}`);
}

const refreshStreams = poll(1000, () => ask("streams", {
  search: byId("search").value.trim(), sort: byId("sort").value, limit: PAGE, ...listed,
}), showStreams);

function turnTo(offset) {
  listed.offset = Math.max(0, offset);
  byId("streams").scrollTop = 0;
  refreshStreams();
}

function showStateCounts(counts) {
  for (const button of byId("states").children) setText(button.lastChild, whole(counts[button.value] ?? 0));
}

function filterBy(state) {
  listed.state = listed.state === state ? "" : state;
  for (const button of byId("states").children) button.ariaPressed = String(button.value === listed.state);
  turnTo(0);
}

byId("states").append(...Object.entries(STATES).map(([state, { tone, short, meaning }]) => el(
  "button",
  { className: `button state ${tone}`, value: state, title: meaning, ariaPressed: "false", onclick: () => filterBy(state) },
  short ?? state, el("b"),
)));
byId("search").oninput = byId("sort").onchange = () => turnTo(0);
byId("previous").onclick = () => turnTo(listed.offset - PAGE);
byId("next").onclick = () => turnTo(listed.offset + PAGE);
