// The stretch of time that linked charts show together, and the ways to move it.
"use strict";

/** Have `refresh` keep a node up to date with a span, if it has one, and with the page's zone. */
function following(span, node, refresh) {
  node.classList.add("follows");
  Object.assign(node, { follows: span, refresh: () => refresh(node) }).refresh();
  return node;
}

function refreshAll(span) {
  for (const node of document.querySelectorAll(".follows")) if (!span || node.follows === span) node.refresh();
}

class Span {
  /**
   * `home` is shown until someone chooses another range, which must lie within `limits`.
   * `onchoice` hears of each choice, with null for a return home.
   */
  constructor(unit, home, limits = home, onchoice = () => {}) {
    Object.assign(this, { unit, home, limits, onchoice, chosen: null });
  }

  get range() {
    const [from, to] = this.chosen ?? this.home;
    return from < to ? [from, to] : [from - 1, to + 1];
  }

  /** Where a position falls, from 0 at the left to 1 at the right. */
  share(at) {
    const [from, to] = this.range;
    return (at - from) / (to - from);
  }

  at(share) {
    const [from, to] = this.range;
    return from + share * (to - from);
  }

  choose(range) {
    this.chosen = range && this.within(range);
    refreshAll(this);
    this.onchoice(this.chosen);
  }

  within([from, to]) {
    const [first, last] = this.limits;
    const least = { sample: 4, seconds: 1e-8, date: 2e-5 }[this.unit];
    const length = Math.min(last - first, Math.max(least, to - from));
    if (length === last - first && String(this.home) === String(this.limits)) return null;
    const start = Math.max(first, Math.min(last - length, from));
    return [start, start + length];
  }

  /** Show what now lies between two shares of the width. */
  move(left, right) {
    this.choose([this.at(left), this.at(right)]);
  }
}

const MOVES = [
  { key: "ArrowLeft", sign: "‹", name: "Earlier", shares: [-0.5, 0.5] },
  { key: "-", sign: "−", name: "Zoom out", shares: [-1, 2] },
  { key: "+", sign: "+", name: "Zoom in", shares: [1 / 3, 2 / 3] },
  { key: "ArrowRight", sign: "›", name: "Later", shares: [0.5, 1.5] },
];

/** The range in words, and buttons that move it. */
function spanControls(span, homeward = "Reset zoom") {
  const words = text("range muted small");
  const reset = button(homeward, () => span.choose(null), { className: "button reset" });
  const moves = MOVES.map(({ sign, name, shares }) => button(sign, () => span.move(...shares), { ariaLabel: name, title: name }));
  return following(span, el("div", { className: "controls" }, words, text("moves", moves, reset)), () => {
    setText(words, stretch(span.range, span.unit));
    reset.ariaDisabled = String(!span.chosen);
  });
}

/** Let drags and keys on `area` move a span. Upright swipes are left to scroll the page. */
function steer(area, span) {
  const choice = area.appendChild(el("div", { className: "choice", hidden: true }));
  const shareOf = ({ clientX }) => {
    const { left, width } = area.getBoundingClientRect();
    return Math.min(1, Math.max(0, (clientX - left) / width));
  };
  let start = null;
  const sides = (event) => [start, shareOf(event)].sort((one, other) => one - other);
  const stop = () => {
    start = null;
    choice.hidden = true;
  };
  area.tabIndex = 0;
  area.onpointerdown = (event) => {
    if (event.button || event.target.closest(".mark")) return;
    start = shareOf(event);
    area.setPointerCapture(event.pointerId);
  };
  area.addEventListener("pointermove", (event) => {
    if (start === null) return;
    const [left, right] = sides(event);
    choice.hidden = (right - left) * area.clientWidth < 8;
    Object.assign(choice.style, { left: percent(left), width: percent(right - left) });
  });
  area.onpointerup = (event) => {
    if (!choice.hidden) span.move(...sides(event));
    stop();
  };
  area.onpointercancel = stop;
  area.ondblclick = () => span.choose(null);
  area.onkeydown = (event) => {
    const move = MOVES.find(({ key }) => key === event.key.replace("=", "+"));
    if (event.ctrlKey || event.metaKey || event.altKey || !(move || event.key === "0")) return;
    event.preventDefault();
    if (move) span.move(...move.shares);
    else span.choose(null);
  };
}

const percent = (share) => `${(100 * share).toFixed(3)}%`;
