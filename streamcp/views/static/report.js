// The report's page. Charts are drawn as they come into view, so that a wide file opens at once.
"use strict";

const report = JSON.parse(byId("data").textContent);
const PAGE = 40;
const severalFiles = new Set(report.streams.map(({ source }) => source)).size > 1;

const nearView = new IntersectionObserver((entries) => {
  for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
    nearView.unobserve(target);
    target.start();
  }
}, { rootMargin: "400px" });

/** Add items to `parent` a page at a time. Returns what gives item n's element, adding it first. */
function paged(parent, items, noun, build) {
  const built = [];
  const more = el("button", { className: "button more", onclick: () => reach(built.length + PAGE - 1) });
  function reach(n) {
    while (built.length <= Math.min(n, items.length - 1)) {
      built.push(parent.insertBefore(build(items[built.length], built.length), more));
    }
    more.hidden = built.length === items.length;
    more.textContent = `Show more (${counted(items.length - built.length, noun)} left)`;
    return built[n];
  }
  parent.append(more);
  reach(PAGE - 1);
  return reach;
}

function streamCard(stream, place) {
  const { changes, line, span, unit } = stream;
  const facts = dotted(
    severalFiles && !stream.name.includes(stream.source) && stream.source,
    counted(stream.samples, "sample"),
    stream.missing && `${whole(stream.missing)} missing`,
    unit !== "sample" && span[1] > span[0] && `over ${duration(span[1] - span[0])}`,
    unit === "date" && "times in UTC",
  );
  const tally = changes.length ? counted(changes.length, "change") : "No changes";
  // A note may say that nothing could be tested, and green would then say that all is well.
  const tone = changes.length ? "some" : stream.notes.length ? "unsure" : "";
  const chart = el("div", { className: "chart series" });
  const reset = el("button", { className: "button reset", hidden: true }, "Reset zoom");
  const hint = dotted(
    "Drag across the chart to zoom",
    line.width > 1 && `the band is the lowest and highest of every ${whole(line.width)} samples`,
  );
  const card = el(
    "section", { className: `card stream ${changes.length ? "" : "calm"}` },
    el(
      "header", {}, el("h2", {}, stream.name), el("span", { className: "muted small" }, facts),
      el("span", { className: `tally ${tone}` }, line.x.length && tally),
    ),
    stream.notes.map((note) => el("p", { className: "note" }, note)),
    line.x.length ? chart : null,
    el("p", { className: "hint muted small" }, line.x.length ? hint : "No usable samples.", reset),
  );
  const rowOf = paged(card, changes, "change", (change, n) => changeRow(stream, change, n));
  if (place === 0 && changes.length) rowOf(0).open = true;
  chart.start = () => drawSeries(chart, stream, reset, (n) => {
    rowOf(n).open = true;
    rowOf(n).scrollIntoView({ behavior: "smooth", block: "center" });
  });
  nearView.observe(chart);
  return card;
}

function changeRow(stream, change, n) {
  const body = el("div");
  const ontoggle = () => {
    if (body.firstChild) return;
    showChange(body, change, stream, change.line ?? around(stream.line, change));
  };
  return el("details", { className: "row", ontoggle }, el(
    "summary", {},
    el("span", { className: "badge" }, String(n + 1)),
    el("span", { className: "sentence" }, change.summary),
    el("span", { className: "muted small" }, whenChanged(change)),
  ), body);
}

function drawSeries(chart, stream, reset, pick) {
  let view = stream.span;
  const marks = stream.changes.map(
    ({ mark, summary }, key) => ({ mark, key, badge: String(key + 1), hint: summary }),
  );
  const zoom = (span) => {
    view = span;
    reset.hidden = view === stream.span;
    chart.redraw();
  };
  drawChart(chart, () => {
    const lines = linesIn(stream, view);
    const seen = marks.filter(({ mark: [, at] }) => at >= view[0] && at <= view[1]);
    const yaxis = valueAxis(lines, seen.map(({ key }) => stream.changes[key]));
    const traces = lines.map((line) => lineTrace(line, stream, "signal", yaxis));
    const room = ((view[1] - view[0]) * BADGE_PIXELS) / (chart.clientWidth - 70);
    const placed = seen.length <= MOST_BADGES ? staggered(seen, room) : seen;
    return [[...traces, ...markTraces(placed, stream.unit, "change")], {
      xaxis: timeAxis(stream.unit, view),
      yaxis,
      yaxis2: markAxis(),
      margin: { l: 48, r: 14, t: 6, b: 38 },
      dragmode: "zoom",
    }];
  });
  onMarkClicked(chart, pick);
  reset.onclick = () => zoom(stream.span);
  chart.on("plotly_doubleclick", () => setTimeout(reset.onclick));
  chart.on("plotly_relayout", (moved) => {
    if (!Object.keys(moved).some((key) => key.startsWith("xaxis.range"))) return;
    zoom(chart.layout.xaxis.range.map((end) => fromAxis(end, stream.unit)));
  });
}

/** The stream between two positions, with the finer samples around a change once they would show. */
function linesIn(stream, [from, to]) {
  const detail = stream.changes.map(({ line }) => line).find((line) => {
    if (!line) return false;
    const [start, end] = [line.x[0], line.x.at(-1)];
    return start < to && end > from && 6 * (end - start) > to - from;
  });
  if (!detail) return [cut(stream.line, from, to)];
  const [start, end] = [Math.max(from, detail.x[0]), Math.min(to, detail.x.at(-1))];
  const parts = [[stream.line, from, start], [detail, start, end], [stream.line, end, to]];
  return parts.filter(([, left, right]) => left < right).map((part) => cut(...part));
}

function showStreams() {
  const wanted = byId("search").value.trim().toLowerCase();
  const found = report.streams
    .filter(({ name, source }) => [name, severalFiles ? source : ""].join(" ").toLowerCase().includes(wanted))
    .sort((one, other) => Boolean(other.changes.length) - Boolean(one.changes.length));
  const main = byId("streams");
  dropCharts(main);
  nearView.disconnect();
  main.replaceChildren(wanted && !found.length ? "No stream has that in its name." : "");
  const cardOf = paged(main, found, "stream", streamCard);
  byId("contents").replaceChildren(...found.slice(0, PAGE).map((stream, n) => el(
    "button", { className: "button", title: stream.source, onclick: () => cardOf(n).scrollIntoView() },
    el("span", {}, stream.name), stream.changes.length && el("b", {}, whole(stream.changes.length)),
  )));
}

function verdict({ streams }) {
  const total = streams.reduce((sum, { changes }) => sum + changes.length, 0);
  const changed = streams.filter(({ changes }) => changes.length).length;
  const all = counted(streams.length, "stream");
  if (!streams.length) return "There were no streams to look at.";
  if (!total) return `No changes in ${all}.`;
  return `${counted(total, "change")} in ${changed < streams.length ? `${whole(changed)} of ` : ""}${all}.`;
}

byId("verdict").textContent = verdict(report);
byId("notes").append(...report.notes.map((note) => el("li", {}, note)));
byId("about").open = report.notes.length <= 4;
byId("about").hidden = !report.notes.length;
byId("contents").hidden = report.streams.length < 2;
byId("search").hidden = report.streams.length <= 12;
byId("search").oninput = showStreams;
showStreams();

addEventListener("beforeprint", () => {
  nearView.disconnect();
  for (const chart of document.querySelectorAll(".series:not(.js-plotly-plot)")) chart.start();
});
