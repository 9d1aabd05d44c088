// A signal and its changes as plotly traces.
//
// A line is {x, low, high, width}: positions, and the extremes of `width` samples at each, with
// null where it breaks. One that holds single samples has no `high`. A stream's `unit` says what
// positions count: "sample", "seconds", or "date" for seconds since 1970.
"use strict";

const MOST_BADGES = 40;
const BADGE_PIXELS = 19;

/** Plotly would show a number as local time, but shows text as it stands. */
function toAxis(x, unit) {
  if (unit !== "date" || x === null) return x;
  const tenths = Math.round(x * 1e4);
  const milliseconds = Math.floor(tenths / 10);
  const text = new Date(milliseconds).toISOString().slice(0, -1).replace("T", " ");
  return text + (tenths - 10 * milliseconds);
}

function fromAxis(value, unit) {
  if (unit !== "date") return value;
  const [day, clock = "0"] = value.split(" ");
  const [hours, minutes = 0, seconds = 0] = clock.split(":").map(Number);
  return Date.parse(day) / 1000 + 3600 * hours + 60 * minutes + seconds;
}

function timeAxis(unit, [from, to]) {
  const spare = from < to ? 0 : 1;
  return axis({
    type: unit === "date" ? "date" : "linear",
    range: [toAxis(from - spare, unit), toAxis(to + spare, unit)],
    title: { date: "", seconds: "seconds", sample: "sample" }[unit],
    exponentformat: "none",
    showline: true,
    automargin: false,
    tickangle: 0,
  });
}

/** The part of a line between two positions, reaching to both where it can. */
function cut(line, from, to) {
  const start = Math.max(0, line.x.findLastIndex((x) => x <= from));
  const last = line.x.findIndex((x) => x >= to);
  const part = (list) => list?.slice(start, last < 0 ? undefined : last + 1);
  const x = line.high ? part(line.x).map((at) => Math.min(to, Math.max(from, at))) : part(line.x);
  return { width: line.width, x, low: part(line.low), high: part(line.high) };
}

function lineTrace(line, { unit, held }, tone, { range: [bottom, top] }) {
  // A value far enough off the scale overflows in plotly, which then draws what follows as flat.
  const tamed = (value) => value && Math.min(2 * top - bottom, Math.max(2 * bottom - top, value));
  const [x, y] = line.high ? outlineOf(line) : [line.x, line.low];
  return {
    x: x.map((at) => toAxis(at, unit)),
    y: y.map(tamed),
    mode: !line.high && x.length < 60 ? "lines+markers" : "lines",
    line: { color: colour(tone), width: 1, shape: held && !line.high ? "hv" : "linear" },
    marker: { color: colour(tone), size: 3 },
    ...(line.high && { fill: "toself", fillcolor: colour(tone, 0.55), hoveron: "points" }),
    hovertemplate: "%{y:,.10~g}<br>%{x}<extra></extra>",
  };
}

/** Closed shapes that go out along the highs and back along the lows. */
function outlineOf({ x, low, high }) {
  const points = [];
  let back = [];
  for (let i = 0; i <= x.length; i++) {
    if (i === x.length || low[i] === null) {
      points.push(...back.reverse(), [null, null]);
      back = [];
      continue;
    }
    // Seen from close by, a bucket is a box: its extremes could be anywhere in it.
    for (const at of x.length < 300 ? [x[i], x[i + 1] ?? x[i]] : [x[i]]) {
      points.push([at, high[i]]);
      back.push([at, low[i]]);
    }
  }
  return [points.map(([at]) => at), points.map(([, value]) => value)];
}

/**
 * A vertical axis that fits the lines, except that a few wild values may not flatten the rest.
 * What one of the `changes` led to is not wild, however brief.
 */
function valueAxis(lines, changes) {
  const sorted = (values) => Float64Array.from(values.filter((value) => value !== null)).sort();
  const lows = sorted(lines.flatMap((line) => line.low));
  const highs = sorted(lines.flatMap((line) => line.high ?? line.low));
  if (!lows.length) return axis({ range: [0, 1], fixedrange: true, showticklabels: false });
  const spared = 1 + Math.floor(lows.length / 200);
  let [usualLow, usualHigh] = [lows[spared], highs.at(-1 - spared)];
  for (const { after } of changes) {
    usualLow = Math.min(usualLow, after.mean - after.std);
    usualHigh = Math.max(usualHigh, after.mean + after.std);
  }
  let [bottom, top] = [lows[0], highs.at(-1)];
  if (lows.length >= 20 && usualHigh > usualLow) {
    const reach = 10 * (usualHigh - usualLow);
    bottom = lows.find((value) => value >= usualLow - reach) ?? bottom;
    top = highs.findLast((value) => value <= usualHigh + reach) ?? top;
  }
  const margin = top / 12 - bottom / 12 || Math.abs(top) / 100 || 1;
  const clipped = bottom > lows[0] || top < highs.at(-1);
  const title = clipped ? "wild values off the scale" : "";
  return axis({ range: [bottom - margin, top + 1.5 * margin], fixedrange: true, title, nticks: 6 });
}

/** The axis on which marks run from the bottom of the signal's panel to its top. */
const markAxis = () => ({ overlaying: "y", range: [0, 1], visible: false, fixedrange: true });

/**
 * A band for each mark's interval, a line at its place, and a badge to point at or click.
 * A mark is {mark: [low, at, high], badge, hint, row}, where a later row puts the badge lower.
 */
function markTraces(marks, unit, tone, dash = "solid") {
  const along = (pick) => marks.flatMap(({ mark }) => pick(mark)).map((x) => toAxis(x, unit));
  const plain = { yaxis: "y2", mode: "lines", hoverinfo: "skip" };
  const roomy = marks.length <= MOST_BADGES && marks.some(({ badge }) => badge);
  return [
    {
      ...plain,
      x: along(([low, , high]) => [low, low, high, high, null]),
      y: marks.flatMap(() => [0, 1, 1, 0, null]),
      fill: "toself",
      fillcolor: colour(tone, 0.18),
      line: { width: 0 },
    },
    {
      ...plain,
      x: along(([, at]) => [at, at, null]),
      y: marks.flatMap(() => [0, 1, null]),
      line: { color: colour(tone, 0.7), width: marks.length > 8 ? 0.7 : 1.5, dash },
    },
    {
      yaxis: "y2",
      mode: roomy ? "markers+text" : "markers",
      x: along(([, at]) => [at]),
      y: marks.map(({ row = 0 }) => 0.94 - 0.1 * row),
      text: marks.map(({ badge }) => badge ?? ""),
      textfont: { color: colour("card"), size: 10, weight: 700 },
      marker: { color: colour(tone), size: roomy ? BADGE_PIXELS : 9, line: { color: colour("card"), width: 1 } },
      cliponaxis: false,
      customdata: marks.map(({ key }) => key),
      hovertext: marks.map(({ hint }) => label(hint)),
      hoverinfo: "text",
    },
  ];
}

/** Give each mark the first of four rows in which its badge is `room` clear of the last. */
function staggered(marks, room) {
  const latest = Array(4).fill(-Infinity);
  return marks.map((each) => {
    const at = each.mark[1];
    const free = latest.findIndex((last) => at - last >= room);
    const row = free < 0 ? latest.indexOf(Math.min(...latest)) : free;
    latest[row] = at;
    return { ...each, row };
  });
}

/** Call `pick` with the key of a mark whose badge is clicked. */
function onMarkClicked(node, pick) {
  node.on("plotly_click", ({ points: [{ customdata }] }) => {
    if (customdata !== undefined) pick(customdata);
  });
}
