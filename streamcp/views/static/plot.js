// A frame with axes, to draw in. Everything is placed by its share of the frame and coloured by
// the style sheet, so paper, a narrow window and the dark theme need no drawing of their own.
"use strict";

const SIDE = 1000; // of the drawing, in its own units
const USUAL_PIXELS = 640;

function shape(tag, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

class Plot {
  constructor(className, description) {
    this.drawing = shape("svg", { viewBox: `0 0 ${SIDE} ${SIDE}`, preserveAspectRatio: "none", "aria-hidden": true });
    this.labels = el("div", { className: "labels", ariaHidden: "true" });
    this.area = el("div", { className: "area", role: "group", ariaLabel: description }, this.drawing, this.labels);
    this.node = el("div", { className: `chart ${className}` }, this.area);
    this.node.plot = this;
  }

  get pixels() {
    return Math.min(printing ? USUAL_PIXELS : Infinity, measured.get(this.node) || USUAL_PIXELS);
  }

  /** Draw with `draw` whenever the span moves, but only while the plot is near the screen. */
  follow(span, draw) {
    this.draw = draw;
    following(span, this.node, () => {
      this.stale = !(this.near || printing);
      if (!this.stale) draw();
    });
    nearScreen.observe(this.node);
    widths.observe(this.area);
  }

  /** Start afresh, with these ranges and their ticks. */
  frame(xRange, xTicks, yRange = [0, 1], yTicks = []) {
    Object.assign(this, { xRange, yRange });
    this.drawing.replaceChildren();
    this.path("grid", [
      ...xTicks.map(({ at }) => `M${this.x(at)} 0V${SIDE}`), ...yTicks.map(({ at }) => `M0 ${this.y(at)}H${SIDE}`),
    ].join(""));
    this.labels.replaceChildren(
      ...xTicks.map(({ at, label, under }) => this.label("x", [label, under && el("small", {}, under)], at)),
      ...yTicks.map(({ at, label }) => this.label("y", label, undefined, at)),
    );
  }

  // Halves, because the difference of two large floats can overflow.
  static scaled(value, [from, to]) {
    const share = (value / 2 - from / 2) / (to / 2 - from / 2);
    return Math.round(10 * SIDE * Math.min(50, Math.max(-50, share))) / 10;
  }

  x(at) {
    return Plot.scaled(at, this.xRange);
  }

  y(value) {
    return Plot.scaled(value, this.yRange.toReversed());
  }

  label(className, words, at, value) {
    const node = text(className, words);
    if (at !== undefined) {
      const share = this.x(at) / SIDE;
      node.style.left = percent(share);
      // The last label leans inward, to stay on the page.
      if ((1 - share) * this.pixels < 3.5 * node.firstChild.length) node.classList.add("last");
      if (share * this.pixels < 30) node.classList.add("first");
    }
    if (value !== undefined) node.style.top = percent(this.y(value) / SIDE);
    return node;
  }

  path(className, d) {
    if (d) this.drawing.append(shape("path", { class: className, d }));
  }

  /** The outline of a box, as high as the frame unless told otherwise. */
  box([from, to], [low, high] = this.yRange) {
    return `M${this.x(from)} ${this.y(low)}H${this.x(to)}V${this.y(high)}H${this.x(from)}Z`;
  }

  /** Show what `read` says of the place under the pointer. */
  readOut(read) {
    const [rule, words] = [el("div", { className: "rule", hidden: true }), text("readout")];
    this.area.append(rule);
    rule.append(words);
    this.area.addEventListener("pointerleave", () => { rule.hidden = true; });
    this.area.addEventListener("pointermove", ({ clientX, target }) => {
      const { left, width } = this.area.getBoundingClientRect();
      const share = (clientX - left) / width;
      const inside = this.xRange && share >= 0 && share <= 1 && !target.closest(".mark");
      const said = inside && read(this.xRange[0] + share * (this.xRange[1] - this.xRange[0]));
      rule.hidden = !said;
      rule.style.left = percent(share);
      words.style.translate = percent(-share);
      setText(words, said || "");
    });
  }
}

let printing = false;
const measured = new WeakMap();

const nearScreen = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    target.plot.near = isIntersecting;
    if (isIntersecting && target.plot.stale) target.refresh();
  }
}, { rootMargin: "400px" });

const widths = new ResizeObserver((entries) => {
  for (const { target, contentRect: { width } } of entries) {
    const chart = target.parentNode;
    if (!chart.isConnected) widths.unobserve(target);
    if (!width || width === measured.get(chart)) continue;
    measured.set(chart, width);
    requestAnimationFrame(chart.refresh);
  }
});

addEventListener("beforeprint", () => {
  printing = true;
  refreshAll();
});
addEventListener("afterprint", () => {
  printing = false;
  refreshAll();
});
