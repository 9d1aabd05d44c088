// An incident, in the report and in the dashboard alike.
//
// It is {severity, state, summary, streams, start, end, life}. `start` and `end` are positions,
// and `end` is null while it lasts. `life` has {state, at, summary} for each of its records.
"use strict";

const STANDINGS = {
  opened: ["still open", null],
  updated: ["still open", null],
  recovered: ["recovered", "good"],
  settled: ["settled", "quiet"],
  silent: ["silent", null],
  lasting: ["no return seen", "quiet"],
};

const chip = (tone, word = tone) => text(`chip ${tone}`, word);

/** How bad it is, and whether it is over. */
function incidentChips({ severity, state }) {
  const [word, tone] = STANDINGS[state] ?? [state, "quiet"];
  return [chip(severity), chip(tone ?? severity, word)];
}

const incidentShade = ({ start, end, severity }) => ({ range: [start, end ?? Infinity], tone: severity });

/** The origin, then the streams that the sentence names, so that it can be checked, and then the rest. */
function namedFirst([origin, ...others], summary, nameOf = String) {
  const words = ` ${summary.replace(/[;:,.](?= |$)/g, "")} `;
  const named = (stream) => Number(words.includes(` ${nameOf(stream)} `));
  return [origin, ...others.sort((one, other) => named(other) - named(one))];
}

/** The range that shows an incident with some of what came before and after. */
function aroundIncident({ start, end, life }, latest, least) {
  const reach = Math.max(least, (end ?? latest) - start, life[0].at - start);
  return [start - reach, end === null ? latest : Math.min(latest, end + reach / 2)];
}

/** A time axis for the tracks under it, with a stroke at each of `places()`. */
function timeRuler(span, places = () => []) {
  const plot = new Plot("ruler", "The timeline. The arrow keys, plus, minus and 0 move it.");
  steer(plot.area, span);
  plot.follow(span, () => {
    plot.frame(span.range, timeTicks(span.range, span.unit, plot.pixels));
    const columns = new Set(places().map((at) => Math.round(plot.x(at))));
    plot.path("place", [...columns].map((x) => `M${x} 0V${SIDE}`).join(""));
  });
  return plot.node;
}

/** An incident as a bar along a span. */
function incidentTrack(span, { start, end, severity, state }) {
  const bar = text(`bar ${severity} ${state}`);
  return following(span, text("track", bar), () => {
    const [left, right] = [span.share(start), end === null ? 1 : span.share(end)];
    bar.hidden = left > 1 || right < 0;
    Object.assign(bar.style, { left: percent(Math.max(0, left)), right: percent(Math.max(0, 1 - right)) });
  });
}

/** An incident's line in a list: what it is, when it was, and its bar if there is a span. */
function incidentLine(incident, { unit, step, span, more }) {
  const { start, summary } = incident;
  return [
    text(
      "about",
      text("facts muted small", incidentChips(incident), stamp(start, unit, step), more),
      text("sentence", summary),
    ),
    span && incidentTrack(span, incident),
  ];
}

function lifeList({ start, end, life, severity }, unit, step) {
  const tones = { recovered: "good", returned: "good", settled: "quiet", began: "quiet" };
  const began = { state: "began", at: start, summary: "" };
  const returned = { state: "returned", at: end, summary: "Its streams were back, which took a while to confirm." };
  const untold = [start < life[0].at && began, life.at(-1).state === "recovered" && end < life.at(-1).at && returned];
  const moments = [...life, ...untold.filter(Boolean)].sort((one, other) => one.at - other.at);
  return el("ol", { className: "life" }, moments.map((moment) => el(
    "li", { className: `${tones[moment.state] ?? severity} ${untold.includes(moment) ? "untold" : ""}` },
    el("b", {}, moment.state), text("muted small", stamp(moment.at, unit, step)), text("sentence", moment.summary),
  )));
}
