// A signal along a span, with its usual range, its gaps and its changes.
//
// A line is {x, low, high}: positions in order, and the extremes from each to the next, with null
// where it breaks. One that holds single samples has no `high`.
"use strict";

const MOST_BADGES = 40;
const BADGE_PIXELS = 24;

/** How many of the ordered positions are at or before `at`. */
function rank(positions, at) {
  let [low, high] = [0, positions.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (positions[middle] <= at) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The part of a line between two positions, and a point beyond each where it has one. */
function cut(line, from, to, beyond = 1) {
  const part = (list) => list?.slice(Math.max(0, rank(line.x, from) - beyond), rank(line.x, to) + beyond);
  return { x: part(line.x), low: part(line.low), high: part(line.high) };
}

function sortedExtremes(lines) {
  const sorted = (values) => Float64Array.from(values.filter((value) => value !== null)).sort();
  return [sorted(lines.flatMap(({ low }) => low)), sorted(lines.flatMap(({ low, high }) => high ?? low))];
}

/** The parts of a range that lie outside some stretches, which are in order. */
function outside([from, to], stretches) {
  const parts = [];
  let reached = from;
  for (const [start, end] of [...stretches, [to, to]]) {
    if (Math.min(start, to) > reached) parts.push([reached, Math.min(start, to)]);
    reached = Math.max(reached, end);
  }
  return parts;
}

/** As a running total does, but for its resets. */
function onlyClimbs({ low }) {
  const steps = low.filter((value) => value !== null).map((value, n, all) => value - (all[n - 1] ?? value));
  return steps.filter((step) => step > 0).length >= 30 * (1 + steps.filter((step) => step < 0).length);
}

/** Where a line stayed before a position, but for a hundredth on each side and its `unusual` stretches. */
function usualBefore(line, at, unusual = []) {
  if (onlyClimbs(cut(line, -Infinity, at, 0))) return null;
  const calm = outside([-Infinity, at], unusual.toSorted(([one], [other]) => one - other)).map((range) => cut(line, ...range, 0));
  // The last point may reach past a calm stretch, and the few before it may be the fault's start.
  const [lows, highs] = sortedExtremes(calm.map((part) => cut(part, -Infinity, part.x.at(-3) ?? -Infinity, 0)));
  const spared = Math.ceil(lows.length / 100);
  if (lows.length >= 10) return [lows[spared], highs.at(-1 - spared)];
  return unusual.length ? usualBefore(line, at) : null;
}

/** A range that fits the lines and the `wanted` values, but not a few wild ones that would flatten them. */
function valueRange(lines, wanted) {
  const [lows, highs] = sortedExtremes(lines);
  if (!lows.length) return wanted.length ? padded(Math.min(...wanted), Math.max(...wanted)) : null;
  const spared = 1 + Math.floor(lows.length / 200);
  const [usualLow, usualHigh] = [Math.min(lows[spared], ...wanted), Math.max(highs.at(-1 - spared), ...wanted)];
  let [bottom, top] = [lows[0], highs.at(-1)];
  if (lows.length >= 8 && usualHigh > usualLow) {
    const reach = 4 * (usualHigh - usualLow);
    bottom = lows.find((value) => value >= usualLow - reach) ?? bottom;
    top = highs.findLast((value) => value <= usualHigh + reach) ?? top;
  }
  return padded(Math.min(bottom, ...wanted), Math.max(top, ...wanted));
}

function padded(bottom, top) {
  const margin = top / 12 - bottom / 12 || Math.abs(top) / 100 || 1;
  return [Math.max(-Number.MAX_VALUE, bottom - margin), Math.min(Number.MAX_VALUE, top + 2 * margin)];
}

/** A running total's model is of its rise in a sample, so it has no place on the total's own scale. */
const isRate = ({ mean, slope }) => slope !== 0 && slope === mean;

/** The level that a change led to. That is no wild value, however briefly it held. */
function levelReached({ before, after, kinds }) {
  const lasting = !kinds.includes("spike") && ![before, after].some(isRate);
  return lasting && Math.abs(after.mean - before.mean) > after.std ? [after.mean] : [];
}

/** A line's unbroken runs as [x, top, bottom] in the drawing's units, at most one to a unit of width. */
function runsOf(plot, { x, low, high }) {
  const runs = [[]];
  x.forEach((at, n) => {
    if (low[n] === null) return runs.push([]);
    const point = [plot.x(at), plot.y((high ?? low)[n]), plot.y(low[n])];
    const last = runs.at(-1).at(-1);
    if (!last || x.length < 2 * SIDE || point[0] - last[0] >= 1) return runs.at(-1).push(point);
    return last.splice(1, 2, Math.min(last[1], point[1]), Math.max(last[2], point[2]));
  });
  return runs.filter((run) => run.length);
}

function drawLine(plot, line, tone, held) {
  const runs = runsOf(plot, line);
  const banded = line.high || line.x.length >= 2 * SIDE;
  // Seen from close by, a bucket is a box: its extremes could be anywhere in it.
  const stepped = banded ? line.x.length < 300 : held;
  const outline = (run) => {
    const points = stepped ? run.flatMap((point, n) => [point, point.with(0, (run[n + 1] ?? point)[0])]) : run;
    const back = banded ? points.toReversed().map(([x, , bottom]) => `${x} ${bottom}`) : [];
    return `M${[...points.map(([x, top]) => `${x} ${top}`), ...back].join("L")}${banded ? "Z" : ""}`;
  };
  plot.path(`line ${tone} ${banded ? "banded" : ""}`, runs.map(outline).join(""));
  const dots = !banded && line.x.length < 60 ? runs.flat() : runs.filter((run) => run.length === 1).flat();
  plot.path(`dots ${tone}`, dots.map(([x, y]) => `M${x} ${y}h0`).join(""));
}

/** Point at the values that lie off the scale, and say what they are. */
function drawWild(plot, lines) {
  const [bottom, top] = plot.yRange;
  const wild = lines.flatMap(({ x, low, high = low }) => x.flatMap((at, n) => (
    low[n] === null || at < plot.xRange[0] || at > plot.xRange[1] ? []
      : [low[n] < bottom && { at, value: low[n] }, high[n] > top && { at, value: high[n] }].filter(Boolean)
  )));
  plot.labels.append(...wild.slice(0, 100).map(({ at, value }) => (
    plot.label("wild", value > top ? "▲" : "▼", at, value > top ? top : bottom)
  )));
  const values = [...new Set(wild.toSorted((a, b) => Math.abs(b.value) - Math.abs(a.value)).map(({ value }) => figure(value)))];
  return values.length ? `Off the scale: ${listed(values)}` : "";
}

/** Give each mark the first of three rows in which its badge is clear of the last. */
function staggered(marks, room) {
  const latest = Array(3).fill(-Infinity);
  return marks.map((mark) => {
    const free = latest.findIndex((last) => mark.at - last >= room);
    const row = free < 0 ? latest.indexOf(Math.min(...latest)) : free;
    latest[row] = mark.at;
    return { ...mark, row };
  });
}

/** A fault that recurs is a return to a known regime, so its severity is "info". It takes its incident's colour. */
function tonedByIncidents(mark, shades, usual) {
  if (mark.tone !== "info" || !mark.change) return mark;
  const { at, interval: [low, high], change: { before, after, kinds } } = mark;
  const away = ({ mean }) => Math.max(0, usual[0] - mean, mean - usual[1]);
  const leaves = usual && kinds[0] === "level" && ![before, after].some(isRate) && !away(before) && away(after);
  const shade = shades.find(({ range: [start, end] }) => at < end && ((low <= start && start <= high) || (leaves && start <= at)));
  return shade ? { ...mark, tone: shade.tone.split(" ")[0] } : mark;
}

/** A live chart may move a mark from under the pointer between the press and the release. */
const hold = ({ target, pointerId }) => target.setPointerCapture(pointerId);

/** Marks are links or buttons that outlive each drawing, so that a click on one is never lost. */
function drawMarks(plot, holder, marks) {
  // Only a close-up, which has no badges, shades an interval. Elsewhere that would pass for an incident.
  const badged = marks.filter(({ hint }) => hint).sort((one, other) => one.at - other.at);
  const [bottom, top] = plot.yRange;
  const [shape, height] = badged.length ? ["foot", [bottom, bottom + (top / 25 - bottom / 25)]] : ["", plot.yRange];
  for (const tone of new Set(marks.map((mark) => mark.tone))) {
    const own = marks.filter((mark) => mark.tone === tone);
    plot.path(`interval ${shape} ${tone}`, own.filter(({ interval }) => interval).map(({ interval }) => plot.box(interval, height)).join(""));
    plot.path(`place ${tone}`, own.map(({ at }) => `M${plot.x(at)} 0V${SIDE}`).join(""));
  }
  const room = ((plot.xRange[1] - plot.xRange[0]) * BADGE_PIXELS) / plot.pixels;
  // Of too many, those that have room. The rest come out on zooming in.
  let last = -Infinity;
  const shown = badged.length <= MOST_BADGES ? badged : badged.filter(({ at }) => at - last >= room && (last = at, true));
  keepList(holder, staggered(shown, room), ({ key }) => key, ({ href, pick, badge }) => el(
    href ? "a" : pick ? "button" : "span",
    { draggable: false, onpointerdown: hold, ...(href ? { href } : { onclick: pick }) },
    badge,
  ), (node, { at, row, hint, tone }) => {
    node.className = `mark ${tone}`;
    node.title = node.ariaLabel = hint;
    Object.assign(node.style, { left: percent(plot.x(at) / SIDE), top: `${row * 19}px` });
  });
}

function reading({ lines, gaps = [] }, at, { unit, range }) {
  const line = lines.findLast(({ x }) => x[0] <= at && at <= x.at(-1));
  const lost = !line || gaps.some(([from, to]) => from < at && at < to);
  let n = lost ? 0 : rank(line.x, at) - 1;
  const step = (range[1] - range[0]) / 500;
  if (lost || line.low[n] === null) return dotted(place(at, unit, step), "no samples");
  if (!line.high && line.x[n + 1] - at < at - line.x[n] && line.low[n + 1] !== null) n += 1;
  const values = new Set([line.low[n], (line.high ?? line.low)[n]].map((value) => figure(value, Math.abs(value) / 1e5)));
  return dotted(place(line.x[n], unit, step), [...values].join(" to "));
}

/**
 * A chart of what `content(range)` gives, which is null while there is nothing to draw, or:
 *   lines    to draw, each with a `tone` if it isn't the signal's; `held` draws them as steps
 *   usual    the lowest and highest usual value
 *   remark   to write under it, and `absent` if its lines have nothing in the range
 *   wanted   other values that the scale must hold
 *   gaps     [from, to] of each stretch without samples
 *   shades   {range, tone} of each incident or segment
 *   levels   {range, values, tone} of each straight line that describes a stretch
 *   marks    {at, interval, tone, key, badge, hint, change}, with `href` or `pick` to open it
 */
function signalChart(span, name, content, className = "") {
  const plot = new Plot(`signal ${className}`, `${name}. The arrow keys, plus, minus and 0 move the chart.`);
  const [holder, remark] = [el("div", { className: "marks" }), el("p", { className: "remark muted" })];
  plot.area.append(holder);
  plot.node.append(remark);
  steer(plot.area, span);
  plot.readOut((at) => plot.shown && reading(plot.shown, at, span));
  plot.follow(span, () => {
    const [from, to] = span.range;
    const given = content(span.range);
    const { usual, held, gaps = [], shades = [], levels = [], wanted = [] } = given ?? {};
    const seen = ([start, end]) => start < to && end > from;
    const lines = (given?.lines ?? []).map((line) => ({ ...line, ...cut(line, from, to) }))
      .filter(({ x }) => x[0] <= to && x.at(-1) >= from);
    const marks = (given?.marks ?? []).filter(({ at }) => at >= from && at <= to).map((mark) => tonedByIncidents(mark, shades, usual));
    const reached = marks.slice(0, 1000).flatMap(({ change }) => (change ? levelReached(change) : []));
    const range = valueRange(lines, [...(usual ?? []), ...wanted, ...reached]);
    const ticks = range ? shortened(numberTicks(range, className.includes("low") ? 5 : 6)) : [];
    plot.shown = given && { ...given, lines, marks };
    plot.frame(span.range, timeTicks(span.range, span.unit, plot.pixels), range ?? [0, 1], ticks);
    for (const shade of shades.filter((each) => seen(each.range))) plot.path(`shade ${shade.tone}`, plot.box(shade.range));
    if (usual) plot.path("usual", plot.box(span.range, usual));
    // A gap is at least a pixel wide behind the signal, but covers no more of it than its own width.
    const lost = gaps.filter(seen).map((gap) => plot.box(gap)).join("");
    plot.path("gap", lost);
    for (const line of lines) drawLine(plot, line, line.tone ?? "", held);
    plot.path("gap exact", lost);
    plot.drawing.append(...plot.drawing.querySelectorAll(".dots"));
    for (const { range: ends, values, tone = "" } of levels.filter((each) => seen(each.range))) {
      plot.path(`level ${tone}`, `M${ends.map((at, n) => `${plot.x(at)} ${plot.y(values[n])}`).join("L")}`);
    }
    drawMarks(plot, holder, marks);
    const empty = !lines.some(({ low }) => low.some((value) => value !== null));
    const base = ticks[0]?.base && `Values are counted from ${ticks[0].base}`;
    setText(remark, given && empty ? given.absent ?? "No samples in this range." : dotted(given?.remark, base, drawWild(plot, lines)));
  });
  return plot.node;
}

/** Labels too long for the margin are given as distances from the first, their `base`. */
function shortened(ticks) {
  if (ticks.length < 2 || ticks.every(({ label }) => label.length <= 8)) return ticks;
  const [{ at: base, label }, { at: next }] = ticks;
  const brief = (value) => (Math.abs(value) >= 1e6 ? Number(value.toPrecision(3)).toExponential() : figure(value));
  if (Math.abs(base) < 50 * (next - base)) return ticks.map(({ at }) => ({ at, label: brief(at) }));
  return ticks.map(({ at }) => ({ at, label: `+${brief(at - base)}`, base: label }));
}

/** What the colours of a signal's chart mean. */
function legend(...names) {
  const meanings = {
    usual: "usual range", incident: "incident", change: "change", pending: "possible change", return: "return to a known state",
    interval: "where it may have begun", gap: "no samples", level: "a segment's average", scan: "evidence for a change",
  };
  return el("ul", { className: "legend muted small" }, names.filter(Boolean).map((name) => (
    el("li", { className: `key-${name}` }, meanings[name])
  )));
}
