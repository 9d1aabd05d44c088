// The cards that the pages are made of, and lists that reach back through all that is stored.
"use strict";

const PAGE = 50;
const MOST_AT_ONCE = 10_000;

function card(title, ...children) {
  const [heading, ...beside] = [title].flat();
  const header = el("header", { className: "heading" }, el("h2", {}, heading), beside);
  return el("section", { className: "card", ariaLabel: heading }, header, ...children);
}

/** A list that shows `nothing` while it has no rows. Call its `show` with the items. */
function rows(className, nothing, keyOf, build, update) {
  const [list, empty] = [el("ul", { className: `rows ${className}` }), el("p", { className: "empty muted", hidden: true }, nothing)];
  return Object.assign(el("div", {}, list, empty), {
    show(items) {
      keepList(list, items, keyOf, (item) => el("li", {}, build(item)), update && ((row, item) => update(row.firstChild, item)));
      empty.hidden = items.length > 0;
    },
  });
}

/** What a page says in place of what it was asked for. */
function absence(title, words, [href, label]) {
  return card(title, el("p", { className: "empty" }, words, " ", link(href, label)));
}

/**
 * The newest `count` of a route's records that come before a `seq` and that `keep` passes.
 * They have `more` if there are older ones, or `cut` if a filter's older ones are out of reach.
 */
async function newest(route, filters, { before = Infinity, count = PAGE, keep = () => true } = {}) {
  const narrowed = Boolean(queryOf(filters));
  let found = [];
  let exhausted = false;
  let cut = false;
  for (let size = 2 * count, edge = before; found.length <= count && !exhausted && !cut; size = Math.min(4 * size, MOST_AT_ONCE)) {
    const batch = narrowed || edge === Infinity ? await ask(route, { ...filters, latest: size }) : await upTo(route, edge, size);
    exhausted = batch.length < size;
    cut = narrowed && size === MOST_AT_ONCE;
    found = [...found, ...batch.filter((record) => record.seq < edge && keep(record)).reverse()];
    edge = Math.min(edge, batch[0]?.seq ?? edge);
  }
  return Object.assign(found.slice(0, count), { more: found.length > count, cut: cut && !exhausted && found.length <= count });
}

/** Records are numbered without gaps, so those before a `seq` can be asked for by number. */
async function upTo(route, before, size) {
  const [oldest] = await ask(route, { limit: 1 });
  const last = Math.min(before - 1, service.summary[route === "changes" ? "seq" : "incident_seq"]);
  const since = Math.max(last - size, (oldest?.seq ?? Infinity) - 1);
  return since < last ? ask(route, { since, limit: last - since }) : [];
}

/** Links to the newest and to the next older page. Call its `show` with what `newest` gave. */
function pager() {
  const [first, older] = ["Newest", "Older"].map((label) => el("a", { className: "button", hidden: true }, label));
  const words = text("muted small");
  return Object.assign(el("footer", { className: "actions" }, first, older, words), {
    show(records) {
      Object.assign(first, { hidden: !address().asked.before, href: withParameters({ before: null }) });
      Object.assign(older, { hidden: !records.more, href: withParameters({ before: records.at(-1)?.seq }) });
      const end = records.length && !records.more ? "That is the oldest that is kept." : "";
      setText(words, records.cut ? `A search reaches back ${whole(MOST_AT_ONCE)} records. Choose an earlier time for older ones.` : end);
    },
  });
}

/** Boxes for a pattern of streams and a latest time, which go to the address. */
function recordFilters() {
  const { stream = "", to } = address().asked;
  const name = el("input", { type: "search", size: 24, value: stream, placeholder: "Stream, such as pump/*", ariaLabel: "Stream" });
  const time = following(null, el("input", { type: "datetime-local", step: 1 }), (box) => {
    if (Math.abs(to) < 9e9) box.value = toBox(Number(to));
  });
  const onsubmit = (event) => {
    event.preventDefault();
    location.hash = withParameters({ stream: name.value.trim(), to: time.value && fromBox(time.value), before: null });
  };
  return el("form", { className: "actions", onsubmit }, name, el("label", {}, "Up to", time), el("button", { className: "button" }, "Find"));
}

/** A line for a refusal that asking again won't mend. Call its `show` with the refusal. */
function complaint() {
  const node = el("p", { className: "note critical", role: "alert", hidden: true });
  return Object.assign(node, {
    show(refusal) {
      node.hidden = !refusal;
      setText(node, refusal?.message ?? "");
    },
  });
}
