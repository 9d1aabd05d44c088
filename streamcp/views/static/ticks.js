// Round places along an axis. A tick is {at, label, under}, where `under` is a second line.
"use strict";

const CLOCK_STEPS = [
  ...[1, 2, 5, 10, 15, 30].flatMap((count) => [count, 60 * count]),
  ...[1, 2, 3, 6, 12, 24, 48, 168, 336].map((hours) => 3600 * hours),
].sort((one, other) => one - other);

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => power * factor >= least * 0.999);
}

function multiples(step, from, to) {
  const first = Math.ceil(from / step);
  const length = Math.min(50, Math.floor(to / step) - first + 1);
  return Array.from({ length }, (_, n) => (first + n) * step);
}

function numberTicks([from, to], most, least = 0) {
  const step = roundStep(Math.max(least, to / most - from / most));
  return multiples(step, from, to).map((at) => ({ at, label: figure(at, step) }));
}

function dateTicks([from, to], most) {
  const least = Math.max(1e-6, (to - from) / most);
  const step = least < 0.5 ? roundStep(least) : CLOCK_STEPS.find((each) => each >= least);
  const ticks = step <= 3600 ? evenTicks(step, from, to) : calendarTicks(step, least, from, to);
  let previous;
  return ticks.filter((at) => at >= from && at <= to).map((at) => {
    const { wall, time } = clock.read(at, decimalsFor(step ?? 1));
    const [month, year] = [MONTHS[wall.getUTCMonth()], String(wall.getUTCFullYear())];
    const day = `${wall.getUTCDate()} ${month}`;
    const [label, context] = step < DAY ? [step < 60 ? time : time.slice(0, 5), `${day} ${year}`]
      : least > 183 * DAY ? [year, ""] : [step ? day : month, year];
    const under = context === previous ? "" : context;
    previous = context;
    return { at, label, under };
  });
}

function evenTicks(step, from, to) {
  // Counted from a whole hour nearby, since microseconds since 1970 are past a float's digits.
  const hour = Math.floor(from / 3600) * 3600 - (clock.offset(from) % 3600);
  return multiples(step, from - hour, to - hour).map((at) => hour + at);
}

/** Days and months are of uneven length, so these are chosen on the wall clock. */
function calendarTicks(step, least, from, to) {
  const [first, last] = [from, to].map((at) => at + clock.offset(at));
  const monday = step >= 7 * DAY ? 4 * DAY : 0;
  if (step) return multiples(step, first - monday, last - monday).map((wall) => clock.fromWall(wall + monday));
  const months = [1, 2, 3, 6].find((count) => count * 30.5 * DAY >= least) ?? 12 * roundStep(Math.max(1, least / 365 / DAY));
  const [start, end] = [first, last].map((wall) => new Date(1000 * wall))
    .map((date) => 12 * date.getUTCFullYear() + date.getUTCMonth());
  return multiples(months, start, end).map((month) => clock.fromWall(Date.UTC(Math.floor(month / 12), month % 12) / 1000));
}

/** As many ticks as have room for their labels in `pixels`. */
function timeTicks(range, unit, pixels) {
  const fit = (most) => (unit === "date" ? dateTicks(range, most) : numberTicks(range, most, unit === "sample" ? 1 : 0));
  const longest = Math.max(8, ...fit(6).map(({ label }) => label.length));
  const ticks = fit(Math.max(2.5, pixels / (7 * longest + 16)));
  if (unit !== "date" && ticks.length) ticks[0].under = unit;
  if (ticks[1]?.under && pixels < 160 * ticks.length) ticks[0].under = ""; // Two dates would collide.
  return ticks;
}
