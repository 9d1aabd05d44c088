// The list of changes, and the page that explains one.
"use strict";

// The id keeps a link from opening another change once `seq` has started again.
const changeLink = ({ seq, id }) => linkTo("change", String(seq), { id });

/** A routine's sentence gives a time of day, which the page can't put in the viewer's zone. */
const whoseClock = ({ summary }) => (/usual .*at \d\d:\d\d/.test(summary)
  ? [aside("The time of day in that sentence is in the stream's own zone: its time_zone setting, or else UTC.")] : []);

function changeRows() {
  return rows("changes", "No changes. When a stream starts to behave differently, it will show here.", changeLink, (change) => link(
    changeLink(change), text("name", change.stream), text("sentence", change.summary),
    text("", change.severity && chip(change.severity)), text("muted small", when(change.time, change.index)),
  ));
}

function changesPage({ asked: { stream, to, before } }) {
  const [list, pages, refusals] = [changeRows(), pager(), complaint()];
  const load = () => newest("changes", { stream, to }, { before: Number(before) || undefined });
  pollChanges(list, () => before ?? service.summary.seq, load, (changes) => {
    list.show(changes.toSorted(latestFirst));
    pages.show(changes);
    refusals.show(null);
  }, refusals.show);
  return {
    title: "Changes",
    parts: [el("h1", {}, "Changes"), recordFilters(), refusals, el("section", { className: "card", ariaLabel: "Changes" }, list, pages)],
  };
}

/** How many samples either side show a change well. */
const radiusOf = ({ interval: [low, high], index, detected_index }) => Math.max(150, 2 * (high - low), detected_index - index);

function closeUpInTime(change, pace, seen) {
  const [at, known] = [change.time, change.detected_time].map(secondsOf);
  const histories = new Histories((latest, step) => {
    const reach = radiusOf(change) * (pace ?? step);
    return [at - reach, Math.min(at + reach, Math.max(latest, known))];
  }, unitOf(change.time), at);
  const adorn = (content) => eitherSide({ ...content, step: pace ?? content.step }, changeMark(change, pace ?? content.step), seen);
  return [histories.chart(change.stream, { adorn }, "close-up"), spanControls(histories.span)];
}

/** For a stream whose blocks have only their arrival for a time. Null if its samples can't be numbered. */
async function closeUpBySample(change, { step }, seen) {
  const [at, reach] = [secondsOf(change.time), radiusOf(change)];
  const margin = 60 + 4 * reach * step;
  const { index, time, value } = await ask("dashboard/around", { stream: change.stream, index: change.index, reach, from: at - margin, to: at + margin });
  if (!(Math.abs(time[index.indexOf(change.index)] - at) < 1e-5)) return null;
  const span = new Span("sample", [index[0], index.at(-1)]);
  const mark = { ...changeMark(change), at: change.index, interval: change.interval };
  const content = eitherSide({ lines: [{ x: index, low: value }], step: 1 }, mark, seen);
  return [signalChart(span, change.stream, () => content, "close-up"), spanControls(span)];
}

async function changeDetails(change) {
  const [at, known] = [change.time, change.detected_time].map(secondsOf);
  const reach = await reachOf(change.stream, null);
  const pace = known > at && !reach?.bunched ? (known - at) / (change.detected_index - change.index) : null;
  const nearby = await ask("changes", { stream: change.stream, since: change.seq, limit: 5 });
  const seen = samplesAfter(change, nearby.filter(({ stream }) => stream === change.stream));
  const bySample = reach?.bunched && await closeUpBySample(change, reach, seen);
  const signal = el("div", {}, bySample || closeUpInTime(change, pace, seen));
  const wider = 10 * radiusOf(change) * (pace ?? reach?.step ?? 1);
  const stream = link(linkTo("stream", change.stream, { from: at - wider, to: at + wider }), text("name", change.stream));
  return [
    el("header", {}, el("p", { className: "facts muted" }, change.severity && chip(change.severity), stream), el("h1", {}, change.summary), ...whoseClock(change)),
    el("section", { className: "card padded" }, changeView(change, signal, { rate: pace && 1 / pace, seen })),
  ];
}

function changePage({ name, asked: { id } }) {
  const body = el("div", { className: "cards" });
  const load = async () => {
    const [change] = await ask("changes", { since: Number(name) - 1, limit: 1 }).catch((refusal) => {
      if (refusal.status === 410 || refusal.status === 400) return [];
      throw refusal;
    });
    if (change && (id ?? change.id) === change.id) return changeDetails(change);
    return [absence("No such change", "It is no longer stored, or the link is another service's.", ["#/changes", "See all changes."])];
  };
  pollChanges(body, () => null, load, (parts) => body.replaceChildren(...parts));
  return { title: "Change", parts: [body] };
}
