// The before-and-after view of one change, in the report and in the dashboard alike.
"use strict";

const FEW_SAMPLES = 20; // too few for a spectrum

/** What is usual at a time of day has no spectrum, and a flat one would say that it is white noise. */
const isOfRoutine = ({ kinds, before }) => kinds.includes("rhythm") && !before.ar.length;

/** What to call a change's two sides. A routine or a spike is set against the usual, not the past. */
function sideNames({ kinds }) {
  if (kinds.includes("rhythm")) return ["Usual then", "This time"];
  return kinds.includes("spike") ? ["Usual", "The spike"] : ["Before", "After"];
}

/** How many samples a change's `after` describes: up to its confirmation, or to the next of its stream's `changes`. */
function samplesAfter({ index, detected_index }, changes) {
  const next = changes.find((other) => other.index > index && !other.kinds.includes("spike"));
  return Math.min(detected_index + 1, next?.index ?? Infinity) - index;
}

/**
 * The view of a change, which has the fields of its JSON.
 *
 * `signal` is the chart of its samples. `rate` is the stream's. `seen` is from `samplesAfter`,
 * or null with hindsight, when the whole recording was at hand and nothing had to be waited for.
 */
function changeView(change, signal, { rate: streamRate, seen }) {
  const hindsight = seen === null;
  const rate = rateOf(change) ?? streamRate;
  const [before, after] = sideNames(change).map((name) => name.toLowerCase());
  const panel = (title, chart, help) => el(
    "figure", {}, el("h3", {}, title, text("before", before), " and ", text("after", after)), chart,
    el("figcaption", { className: "muted small" }, help),
  );
  const exact = change.interval[0] === change.interval[1];
  const glimpsed = !hindsight && seen < FEW_SAMPLES && !change.kinds.includes("spectrum");
  const routine = isOfRoutine(change);
  const spectral = (change.before.std || change.after.std) && !change.kinds.includes("spike") && !glimpsed && !routine;
  const part = change.kinds.includes("trend") ? ", or on the start of them" : "";
  const basis = hindsight ? "These figures are of the samples near the change, not of its whole segments."
    : routine ? `The table is of the first ${counted(seen, "sample")}, which the dashed line spans. The sentence may quote one moment among them.`
    : `The second column and the sentence rest on the first ${counted(seen, "sample")}, which the dashed line spans${part}. The signal may have moved on since.`;
  return el(
    "div", { className: "change" },
    panel("The signal: ", signal, exact ? "The upright line is the change." : "The change lies in the shaded band 95% of the time."),
    spectral && panel("The spectrum: ", spectraChart(change, rate),
      "Slow movement is on the left and fast on the right. A peak is an oscillation."),
    el("div", {}, comparison(change, rate, streamRate), !change.kinds.includes("spike") && aside(basis)),
    certainty(change, rate, hindsight),
  );
}

/** The rate at which the detector turned cycles per sample into hertz, where it did. */
function rateOf({ before, after }) {
  const side = [after, before].find((regime) => regime.peak_hz);
  return side && side.peak_hz / side.peak_frequency;
}

/** A signal's content, recoloured either side of a change's mark. Its samples are `step` apart. */
function eitherSide(content, mark, seen) {
  const sides = content.lines.flatMap((line) => {
    // The step itself belongs to what follows it.
    const split = line.x.findLast((at) => at < mark.at) ?? -Infinity;
    return [cut(line, -Infinity, split, 0), { ...cut(line, split, Infinity), tone: "after" }];
  });
  const { mean, std } = mark.change.before;
  const { after, kinds } = mark.change;
  const trend = kinds.includes("trend");
  const described = [mark.at, mark.at + content.step * ((seen ?? mark.change.detected_index - mark.change.index + 1) - 1)];
  const total = [mark.change.before, after].some(isRate);
  const average = seen === null || kinds.includes("spike") ? [] : [{ range: described, values: [after.mean, after.mean] }];
  return {
    ...content,
    lines: sides,
    marks: [{ ...mark, hint: "" }],
    // A signal that slopes has no one usual range.
    usual: trend || total ? null : [mean - 2 * std, mean + 2 * std],
    levels: trend || total ? slopeLines(sides, mark, content.step, described) : average,
  };
}

/** Each side's slope, laid through the middle of the samples on that side. */
function slopeLines(lines, { at, change }, step, described) {
  const reach = step * Math.max(20, change.detected_index - change.index);
  return [["before", [at - reach, at]], ["after", described]].flatMap(([side, [from, to]]) => {
    const slope = (change[side].slope ?? 0) / step;
    const points = lines.map((line) => cut(line, from, to, 0)).flatMap(({ x, low, high = low }) => (
      x.flatMap((each, n) => (low[n] === null ? [] : [[each, (low[n] + high[n]) / 2 - slope * (each - at)]]))
    ));
    if (!points.length) return [];
    const middle = points.map(([, value]) => value).sort((one, other) => one - other)[points.length >> 1];
    const range = [points[0][0], points.at(-1)[0]];
    return [{ range, values: range.map((each) => middle + slope * (each - at)) }];
  });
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
  const lines = ["before", "after"].filter((side) => change[side].std > 0).map((tone) => {
    const low = decibels(change[tone]).map((power) => power - 10 * Math.log10(scale));
    return { tone, low, x: low.map((_, step) => (scale * step) / (2 * (low.length - 1))) };
  });
  // A span of at least 12 dB, so that two spectra that are nearly the same look it.
  const powers = lines.flatMap(({ low }) => low);
  const [least, most] = [Math.min(...powers), Math.max(...powers)];
  const margin = Math.max((most - least) / 15, (12 - (most - least)) / 2);
  const [across, upward] = [[0, scale / 2], [least - margin, most + margin]];
  const plot = new Plot("spectra", "The spectrum on each side of the change");
  plot.shown = { lines };
  plot.readOut((at) => dotted(`${figure(at)} ${unit}`, ...lines.map(({ tone, x, low }) => (
    `${tone} ${low[rank(x, at) - 1].toFixed(1)} dB`
  ))));
  plot.follow(null, () => {
    const ticks = numberTicks(across, plot.pixels / 60);
    ticks[ticks.length >> 1].under = unit;
    plot.frame(across, ticks, upward, numberTicks(upward, 5).map(({ at, label }) => ({ at, label: `${label} dB` })));
    for (const line of lines) drawLine(plot, line, `${line.tone} thick`);
  });
  return plot.node;
}

/** A slope, which is given a sample, in the unit of time that the change's sentence uses. */
function slopeWords(slope, { summary }, rate) {
  if (!slope) return "level";
  const units = Object.entries({ "a second": 1, "a minute": 60, "an hour": 3600, "a day": DAY });
  const [name, seconds] = (rate && units.find(([each]) => summary.includes(` ${each}`))) || ["a sample"];
  return `${slope > 0 ? "+" : ""}${figure(seconds ? slope * rate * seconds : slope)} ${name}`;
}

function comparison(change, rate, streamRate) {
  const { before, after, kinds, effect } = change;
  const moved = Math.abs(after.mean - before.mean);
  const places = Math.max(0, 1 - Math.floor(Math.log10(moved))); // as in the sentence
  const digits = { minimumFractionDigits: places, maximumFractionDigits: places, signDisplay: "negative" };
  const told = kinds.includes("level") && places < 7 && Math.abs(before.mean) + moved < 1e12;
  const average = ({ mean }) => (told ? mean.toLocaleString("en-US", digits) : figure(mean, Math.max(moved, before.std / 10)));
  const noise = (side) => `${side === before ? 1 : figure(Number(effect.variance.toPrecision(2)))}×`;
  const lasting = !kinds.includes("spike");
  const rows = [
    [["level", "rhythm", "spike"], [before, after].some(isRate) ? "Average rise in a sample" : "Average", average],
    kinds.includes("trend") && [["trend"], "Trend", (side) => slopeWords(side.slope, change, streamRate ?? rate)],
    lasting && [["variance"], "Spread (standard deviation)", (side) => figure(side.std)],
    lasting && before.std && after.std && effect.variance && [["variance"], "Noise (the unpredictable part)", noise],
    lasting && !isOfRoutine(change) && [["spectrum", "rhythm"], "Main oscillation", (side) => oscillation(side, rate)],
  ].filter(Boolean);
  const headings = sideNames(change).map((name, n) => el("th", { className: n ? "after" : "before", scope: "col" }, name));
  return el(
    "table", {},
    el("thead", {}, el("tr", {}, el("td"), headings)),
    el("tbody", {}, rows.map(([shows, title, show]) => el(
      "tr", { className: shows.some((kind) => kinds.includes(kind)) && show(before) !== show(after) ? "changed" : "" },
      el("th", { scope: "row" }, title), el("td", {}, show(before)), el("td", {}, show(after)),
    ))),
  );
}

function odds(log10P) {
  const zeros = Math.floor(-log10P);
  const count = zeros < 7 ? figure(Number((10 ** -log10P).toPrecision(1))) : ["10", el("sup", {}, whole(zeros))];
  return ["chance alone would do this once in ", count, " tests"];
}

function certainty(change, rate, hindsight) {
  const { interval: [low, high], regime = null, value = null, before, after } = change;
  const range = low === high ? "" : ` (95% interval: ${whole(low)} to ${whole(high)})`;
  const [began, known] = [change.time, change.detected_time].map(secondsOf);
  const wait = began !== null && known > began ? ` (${duration(known - began)})` : "";
  const resolution = after.std || Math.abs(after.mean - before.mean);
  const facts = {
    Began: [began !== null && [when(change.time, change.index, 1 / rate), ", "], `at sample ${whole(change.index)}${range}`],
    Confirmed: !hindsight && [
      `${counted(change.detected_index - change.index, "sample")} later${wait}`,
      value !== null && `, when it read ${figure(value, resolution)}`,
    ],
    Kind: change.kinds.join(", "),
    Regime: regime !== null && !change.kinds.includes("spike")
      && (change.returned ? `back to number ${regime}, which it has shown before` : `number ${regime}, a new one`),
    "How sure": odds(change.log10_p),
  };
  return el("dl", {}, Object.entries(facts).filter(([, words]) => words).map(
    ([term, words]) => [el("dt", {}, term), el("dd", {}, words)],
  ));
}
