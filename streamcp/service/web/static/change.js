// The before-and-after view of one change, in the report and in the dashboard alike.
"use strict";

/**
 * Fill `parent`, which must be showing, with the view of a change.
 *
 * The change has the fields of its JSON, and `mark`: its interval and itself as positions.
 * `stream` has `unit`, `held` and `rate`. `line` is the signal around the change, if it is known.
 */
function showChange(parent, change, stream, line) {
  const rate = rateOf(change) ?? stream.rate;
  const closeUp = el("div", { className: "chart close-up" });
  const spectra = change.before.std || change.after.std
    ? el("div", { className: "chart spectra" })
    : el("p", { className: "absent muted" }, "The signal is flat on both sides, so it has no spectrum.");
  const sides = () => [
    el("span", { className: "before" }, "before"), " and ", el("span", { className: "after" }, "after"),
  ];
  const panel = (title, chart, help) => el(
    "figure", {}, el("h3", {}, title, sides()), chart,
    el("figcaption", { className: "muted small" }, chart.matches(".chart") && help),
  );
  const place = change.interval[0] === change.interval[1]
    ? "The dotted line is the change."
    : "The change lies in the shaded band 95% of the time.";
  dropCharts(parent);
  parent.replaceChildren(el(
    "div", { className: "change" },
    line && panel("The signal ", closeUp, place),
    panel("The spectrum ", spectra,
      "Slow movement is on the left and fast on the right. A peak is an oscillation."),
    comparison(change, rate),
    certainty(change),
  ));
  if (line) drawChart(closeUp, () => closeUpChart(change, stream, line));
  if (spectra.matches(".chart")) drawChart(spectra, () => spectraChart(change, rate));
}

/** The rate at which the detector turned cycles per sample into hertz, where it did. */
function rateOf({ before, after }) {
  const side = [after, before].find((regime) => regime.peak_hz);
  return side && side.peak_hz / side.peak_frequency;
}

/** The part of a longer line that shows a change well. */
function around(line, { mark: [low, at, high], index, detected_index }) {
  const place = (x) => Math.max(0, line.x.findLastIndex((each) => each <= x));
  const delay = Math.min(detected_index - index, 512);
  const radius = Math.max(20, Math.max(150, delay) / line.width, 2 * (place(high) - place(low)));
  const reach = (points) => line.x[Math.min(line.x.length - 1, Math.max(0, Math.round(points)))];
  return cut(line, reach(place(at) - radius), reach(place(at) + radius));
}

function closeUpChart(change, stream, line) {
  const { mark } = change;
  const span = [line.x[0], line.x.at(-1)];
  const before = cut(line, span[0], mark[1]);
  const after = cut(line, mark[1], span[1]);
  const [band, rule] = markTraces([{ mark, hint: "" }], stream.unit, "muted", "dot");
  const yaxis = valueAxis([line], [change]);
  const sides = [lineTrace(before, stream, "signal", yaxis), lineTrace(after, stream, "change", yaxis)];
  const xaxis = { ...timeAxis(stream.unit, span), nticks: 5 };
  return [[...sides, band, rule], { xaxis, yaxis, yaxis2: markAxis() }];
}

/** A regime's one-sided power density in decibels, from 0 to half a cycle per sample. */
function decibels({ ar, std }) {
  const points = 512;
  const shape = Array.from({ length: points + 1 }, (_, step) => {
    const angle = (Math.PI * step) / points;
    const real = ar.reduce((sum, weight, lag) => sum - weight * Math.cos(angle * (lag + 1)), 1);
    const imaginary = ar.reduce((sum, weight, lag) => sum + weight * Math.sin(angle * (lag + 1)), 0);
    return 1 / (real * real + imaginary * imaginary + 1e-12);
  });
  const mean = shape.reduce((sum, power) => sum + power) / shape.length;
  return shape.map((power) => 10 * Math.log10((2 * power) / mean) + 20 * Math.log10(std));
}

function spectraChart(change, rate) {
  const [scale, unit] = frequencyUnit(rate);
  const sides = [["before", "signal"], ["after", "change"]].filter(([side]) => change[side].std > 0);
  const traces = sides.map(([name, tone]) => {
    const y = decibels(change[name]).map((power) => power - 10 * Math.log10(scale));
    return {
      name,
      x: y.map((_, step) => (scale * step) / (2 * (y.length - 1))),
      y,
      mode: "lines",
      line: { color: colour(tone), width: 2 },
      hovertemplate: `${name}: %{y:.1f} dB at %{x:.3~g} ${unit}<extra></extra>`,
    };
  });
  // A span of at least 12 dB, so that two spectra that are nearly the same look it.
  const powers = traces.flatMap(({ y }) => y);
  const [least, most] = [Math.min(...powers), Math.max(...powers)];
  const margin = Math.max((most - least) / 15, (12 - (most - least)) / 2);
  return [traces, {
    xaxis: axis({ title: `frequency (${unit})`, range: [0, scale / 2], showline: true, nticks: 6 }),
    yaxis: axis({ title: "power (dB)", range: [least - margin, most + margin], fixedrange: true }),
  }];
}

function comparison({ before, after, kinds, effect }, rate) {
  const resolution = Math.abs(after.mean - before.mean) || before.std;
  const rows = [
    ["level", "Average", (side) => figure(side.mean, resolution)],
    ["variance", "Spread (standard deviation)", (side) => figure(side.std)],
    ["spectrum", "Main oscillation", (side) => oscillation(side, rate)],
  ];
  if (before.std && after.std && effect.variance) {
    const noise = (side) => `${side === before ? 1 : figure(Number(effect.variance.toPrecision(2)))}×`;
    rows.splice(2, 0, ["variance", "Noise (the unpredictable part)", noise]);
  }
  const heading = (className, text) => el("th", { className, scope: "col" }, text);
  return el(
    "table", {},
    el("thead", {}, el("tr", {}, el("td"), heading("before", "Before"), heading("after", "After"))),
    el("tbody", {}, rows.map(([kind, title, show]) => el(
      "tr", { className: kinds.includes(kind) && show(before) !== show(after) ? "changed" : "" },
      el("th", { scope: "row" }, title), el("td", {}, show(before)), el("td", {}, show(after)),
    ))),
  );
}

function certainty(change) {
  const [low, high] = change.interval;
  const range = low === high ? "" : ` (95% interval: ${whole(low)} to ${whole(high)})`;
  const [began, known] = [change.time, change.detected_time].map(secondsOf);
  const wait = began !== null && known > began ? ` (${duration(known - began)})` : "";
  const zeros = Math.floor(-change.log10_p);
  const odds = zeros < 7
    ? figure(Number((10 ** -change.log10_p).toPrecision(1)))
    : ["10", el("sup", {}, whole(zeros))];
  const facts = {
    Began: [`at sample ${whole(change.index)}${range}`],
    Confirmed: [`${counted(change.detected_index - change.index, "sample")} later${wait}`],
    "How sure": ["chance alone would do this once in ", odds, " tests"].flat(),
  };
  return el("dl", {}, Object.entries(facts).flatMap(
    ([term, words]) => [el("dt", {}, term), el("dd", {}, words)],
  ));
}
