// Positions in words. A unit is "date" for seconds since 1970, "seconds", or "sample".
"use strict";

const DAY = 86400;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const VIEWERS_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;

/** The zone in which the page gives dates. */
const clock = {
  use(zone) {
    const parts = { year: "numeric", month: "numeric", day: "numeric", hour: "numeric", minute: "numeric", second: "numeric" };
    this.format = new Intl.DateTimeFormat("en-US", { ...parts, timeZone: zone, hourCycle: "h23" });
    this.zone = zone;
  },
  /** How many seconds the zone is ahead of UTC at a moment. */
  offset(seconds) {
    const parts = this.format.formatToParts(1000 * Math.floor(seconds));
    const { year, month, day, hour, minute, second } = Object.fromEntries(parts.map(({ type, value }) => [type, +value]));
    return Date.UTC(year, month - 1, day, hour, minute, second) / 1000 - Math.floor(seconds);
  },
  /** The moment at which the zone's clocks show `wall`. */
  fromWall(wall) {
    return wall - this.offset(wall - this.offset(wall));
  },
  /** What the zone's clocks and calendars show, with `digits` after the seconds. */
  read(seconds, digits = 0) {
    // Like a clock, it doesn't round up, but a float's last bit mustn't take a tick away.
    const nudged = seconds + 5e-7;
    const wall = new Date(1000 * (Math.floor(nudged) + this.offset(nudged)));
    const fraction = String(Math.floor((nudged - Math.floor(nudged)) * 10 ** digits)).padStart(digits, "0");
    const [day, time] = wall.toISOString().split("T");
    return { wall, day, time: time.slice(0, 8) + (digits ? `.${fraction}` : "") };
  },
};
clock.use("UTC");

/** A time from JSON (RFC 3339, relative seconds or null) as seconds. `Date` alone drops microseconds. */
function secondsOf(time) {
  if (typeof time !== "string") return time;
  const [fraction = ""] = time.match(/\.\d+/) ?? [];
  return Date.parse(time.replace(fraction, "")) / 1000 + Number(fraction);
}

/** The decimals that tell apart positions which are `step` from each other. */
const decimalsFor = (step) => Math.max(0, Math.ceil(-Math.log10(step) - 1e-3));

/** A position, finely enough to tell it from one that is `step` away. */
function place(at, unit, step = 1) {
  if (unit === "sample") return `sample ${whole(Math.round(at))}`;
  const digits = Math.min(unit === "date" ? 6 : 9, decimalsFor(step || 1));
  if (unit === "seconds") return `${at.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits })} s`;
  const { day, time } = clock.read(at, digits);
  return `${day} ${time}`;
}

const extent = (length, unit) => (unit === "sample" ? counted(Math.round(length), "sample") : duration(length));

function stretch([from, to], unit, step = (to - from) / 50) {
  const [first, last] = [from, to].map((at) => place(at, unit, step));
  const sameDay = unit === "date" && first.slice(0, 11) === last.slice(0, 11);
  return `${first} to ${sameDay ? last.slice(11) : last.replace("sample ", "")}`;
}

/** A position as an element that follows the page's zone. */
function stamp(at, unit = "date", step = 1) {
  return following(null, el("time"), (node) => setText(node, place(at, unit, step)));
}

/** When a change or an incident's record says that something was: by its time, or else its index. */
function when(time, index, step) {
  if (time === null) return stamp(index, "sample");
  return stamp(secondsOf(time), typeof time === "string" ? "date" : "seconds", step);
}

/** Names the zone in use, and switches between `zone` and UTC. */
function zoneSwitch(zone, switched = () => {}) {
  const other = () => (clock.zone === "UTC" ? zone : "UTC");
  const [name, swap] = [text("muted small"), button("", () => {
    clock.use(other());
    switched();
    refreshAll();
  }, { hidden: zone === "UTC" })];
  return following(null, el("p", { className: "zone" }, name, swap), () => {
    setText(name, `Times in ${clock.zone}`);
    setText(swap, `Use ${other()}`);
  });
}
