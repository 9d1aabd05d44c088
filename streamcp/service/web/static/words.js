// Numbers and times in words, and elements that hold text as text.
"use strict";

/** An element. Strings among the children become text nodes, so a name can never be markup. */
function el(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.flat().filter(Boolean));
  return node;
}

const byId = (id) => document.getElementById(id);
const whole = (n) => n.toLocaleString("en-US");
const counted = (n, noun) => `${whole(n)} ${noun}${n === 1 ? "" : "s"}`;
const dotted = (...parts) => parts.filter(Boolean).join(" · ");

/** Three figures, or as many more as it takes to show a difference of `resolution`. */
function figure(value, resolution = 0) {
  const size = Math.abs(value);
  const needed = resolution > 0 && size > 0 ? Math.ceil(Math.log10(size / resolution)) + 1 : 0;
  const digits = Math.min(15, Math.max(3, needed));
  if (size >= 1e12 || (size > 0 && size < 1e-4)) return value.toExponential(digits - 1);
  if (size >= 10 ** digits) return whole(Math.round(value)); // "2,470" would pass for exact.
  return value.toLocaleString("en-US", { maximumSignificantDigits: digits });
}

function duration(seconds) {
  const units = [[86400, "days", 2], [3600, "h", 1.5], [60, "min", 1.5], [1, "s", 1], [1e-3, "ms", 1]];
  const [length, name] = units.find(([each, , least]) => seconds >= each * least) ?? [1e-6, "µs"];
  const count = seconds / length;
  return `${count < 10 ? Number(count.toPrecision(2)) : whole(Math.round(count))} ${name}`;
}

function pace(rate) {
  return rate >= 1 ? `${figure(rate)} a second` : `one every ${duration(1 / rate)}`;
}

/** A time from JSON (RFC 3339, relative seconds or null) as seconds. */
function secondsOf(time) {
  return typeof time === "string" ? Date.parse(time) / 1000 : time;
}

/** A time from JSON, in the zone in which it was given. */
function moment(time) {
  if (typeof time !== "string") return `${figure(time, 1e-3)} s`;
  return time.replace("T", " ").replace(/(\.\d{3})\d+/, "$1").replace("Z", " UTC");
}

function whenChanged(change) {
  return change.time === null ? `sample ${whole(change.index)}` : moment(change.time);
}

/** What turns cycles per sample into a unit that suits the rate, and the unit's name. */
function frequencyUnit(rate) {
  if (!rate) return [1, "cycles per sample"];
  if (rate >= 0.5) return [rate, "Hz"];
  if (rate * 3600 >= 4) return [rate * 3600, "cycles per hour"];
  if (rate * 86400 >= 4) return [rate * 86400, "cycles per day"];
  return [rate * 86400 * 365.25, "cycles per year"];
}

function oscillation(regime, rate) {
  if (regime.peak_frequency === null) return "none";
  if (!rate) return `one cycle in ${figure(1 / regime.peak_frequency)} samples`;
  const hertz = regime.peak_frequency * rate;
  return hertz >= 0.1 ? `${figure(hertz)} Hz` : `one cycle in ${duration(1 / hertz)}`;
}
