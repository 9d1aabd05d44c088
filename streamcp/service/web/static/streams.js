// The list of streams. The service searches, sorts and pages it, so its length doesn't matter.
"use strict";

const STATES = {
  "steady": { tone: "good", meaning: "Behaving as it has since its last change." },
  "candidate pending": { tone: "pending", meaning: "Something may have changed; evidence is still gathering." },
  "warming up": { tone: "warming", meaning: "Still learning what is normal for this stream." },
  "silent": { tone: "critical", meaning: "Its samples have stopped arriving." },
};
const ORDERS = { name: "By name", changed: "By latest change", state: "By state" };

function showState(node, state) {
  node.className = `state small ${STATES[state]?.tone ?? "quiet"}`;
  node.title = STATES[state]?.meaning ?? "";
  setText(node, state);
}

/** A stream can be steady in a fault, so its state alone would look like health. */
function showInvolved(node, open) {
  const worst = SEVERITIES.find((severity) => open.some((record) => record.severity === severity));
  node.className = worst ? `alarm chip ${worst}` : "";
  setText(node, worst ? "in an open incident" : "");
}

function streamRows(open) {
  return rows("streams", "No stream matches.", ({ stream }) => stream, ({ stream }) => link(
    linkTo("stream", stream), text("name", stream), text("standing", text(""), text("")), text("value"), text("muted small"),
  ), ({ children: [, { children: [state, alarm] }, value, changes] }, row) => {
    showInvolved(alarm, open().filter(({ streams }) => streams.includes(row.stream)));
    showState(state, row.state);
    setText(value, row.last_value === null ? "" : figure(row.last_value, 1));
    const latest = row.last_change && `the last found ${place(secondsOf(row.last_change), "date")}`;
    setText(changes, row.changes ? dotted(counted(row.changes, "change"), latest) : "");
  });
}

function streamsPage({ asked }) {
  const choose = (parameters, step = true) => {
    remember({ offset: null, ...parameters }, step);
    refresh();
  };
  const search = el("input", {
    id: "search", type: "search", value: asked.search ?? "", placeholder: "Search by name", ariaLabel: "Search streams",
    oninput: () => choose({ search: search.value.trim() }, false),
  });
  const order = el(
    "select", { id: "sort", ariaLabel: "Order of the streams", onchange: () => choose({ sort: order.value }) },
    Object.entries(ORDERS).map(([value, words]) => el("option", { value, selected: value === asked.sort }, words)),
  );
  const states = Object.entries(STATES).map(([state, { tone, meaning }]) => button(
    [state, el("b")], () => choose({ state: address().asked.state === state ? null : state }),
    { className: `button state ${tone}`, value: state, title: meaning },
  ));
  const offset = () => Number(address().asked.offset) || 0;
  const [previous, next] = [["Previous", -PAGE], ["Next", PAGE]].map(([label, step]) => (
    button(label, () => choose({ offset: Math.max(0, offset() + step) || null }))
  ));
  let open = [];
  const [list, position, refusals] = [streamRows(() => open), text("muted small"), complaint()];
  const pages = el("footer", { className: "actions", hidden: true }, previous, next, position);
  const refresh = poll(list, () => {
    const { search: words, state, sort } = address().asked;
    return ask("streams", { search: words, state, sort, offset: offset(), limit: PAGE });
  }, (streams) => {
    if (!streams.length && offset()) return choose({}, false);
    list.show(streams);
    for (const each of states) each.ariaPressed = String(each.value === address().asked.state);
    [pages.hidden, previous.disabled, next.disabled] = [streams.total <= PAGE, !offset(), offset() + PAGE >= streams.total];
    setText(position, `${whole(offset() + 1)}–${whole(offset() + streams.length)} of ${whole(streams.total)}`);
    return refusals.show(null);
  }, (refusal) => refusal.status === 400 && refusals.show(refusal));
  pollChanges(list, () => service.summary.incident_seq, () => ask("incidents", { open: "true" }), (records) => {
    open = records;
    refresh();
  });
  return {
    title: "Streams",
    show: (summary) => states.forEach((each) => setText(each.lastChild, whole(summary.states[each.value] ?? 0))),
    parts: [
      el("h1", {}, "Streams"), el("div", { className: "actions" }, search, order, states), refusals,
      el("section", { className: "card", ariaLabel: "Streams" }, list, pages),
    ],
  };
}
