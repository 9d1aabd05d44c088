// What every chart has in common: the page's colours, a quiet layout, and redrawing.
"use strict";

const TOUCH = matchMedia("(pointer: coarse)").matches;

function colour(name, opacity = 1) {
  const hex = getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
  const [red, green, blue] = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  return `rgba(${red},${green},${blue},${opacity})`;
}

function axis(extra = {}) {
  return {
    gridcolor: colour("grid"),
    linecolor: colour("rule"),
    zeroline: false,
    automargin: true,
    exponentformat: "e",
    minexponent: 6,
    separatethousands: true,
    ...extra,
    title: extra.title ? { text: extra.title, standoff: 6, font: { size: 11 } } : { text: "" },
  };
}

/** Plotly reads its labels as markup, so text goes through this first. */
function label(text) {
  const safe = text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
  return safe.replace(/(.{48,}?) /g, "$1<br>");
}

/** Draw `build()`, which gives traces and a layout, now and whenever the colours change. */
function drawChart(node, build) {
  const font = { family: getComputedStyle(document.body).fontFamily, size: 11 };
  const [traces, layout] = build();
  const shared = {
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { ...font, color: colour("muted") },
    margin: { l: 44, r: 10, t: 8, b: 38 },
    showlegend: false,
    hovermode: "closest",
    hoverlabel: {
      align: "left",
      bgcolor: colour("card"),
      bordercolor: colour("rule"),
      font: { ...font, size: 12, color: colour("ink") },
    },
    // On a touch screen, a chart that takes drags stops the page from scrolling.
    dragmode: TOUCH ? false : "zoom",
  };
  node.redraw = () => drawChart(node, build);
  node.drawnAt = sizeOf(node);
  chartSizes.observe(node);
  const options = { displayModeBar: false, showTips: false, showAxisRangeEntryBoxes: false };
  const size = { width: node.clientWidth, height: node.clientHeight };
  return Plotly.react(node, traces, { ...shared, ...size, ...layout }, options);
}

/** Free the charts in a part of the page that is about to go. */
function dropCharts(parent) {
  for (const node of parent.querySelectorAll(".js-plotly-plot")) {
    chartSizes.unobserve(node);
    Plotly.purge(node);
  }
}

const sizeOf = (node) => `${node.clientWidth}x${node.clientHeight}`;
const chartSizes = new ResizeObserver((entries) => {
  for (const { target } of entries) {
    if (target.clientWidth && sizeOf(target) !== target.drawnAt) target.redraw();
  }
});

matchMedia("screen and (prefers-color-scheme: dark)").addEventListener("change", () => {
  for (const node of document.querySelectorAll(".js-plotly-plot")) {
    node.drawnAt = null; // A hidden chart is redrawn when it shows again.
    if (node.clientWidth) node.redraw();
  }
});
