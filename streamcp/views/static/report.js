// The report's page: its incidents, and then each stream with its changes.
"use strict";

const LONG_LIFE = 10; // moments, beyond which an incident's charts come first

const report = JSON.parse(byId("data").textContent);
const spans = report.axes.map(({ unit, span }) => new Span(unit, span));
const severalFiles = new Set(report.streams.map(({ source }) => source)).size > 1;

/** Add items to `parent` a page at a time. Returns what gives item n's element, adding it first. */
function paged(parent, items, noun, page, build) {
  const built = [];
  const more = button("", () => {
    const next = built.length;
    reach(next + 4 * page - 1);
    built[next].querySelector("summary, .area")?.focus({ preventScroll: true });
  }, { className: "button more" });
  function reach(n) {
    while (built.length <= Math.min(n, items.length - 1)) {
      built.push(parent.insertBefore(build(items[built.length], built.length), more));
    }
    more.hidden = built.length === items.length;
    more.textContent = `Show more (${counted(items.length - built.length, noun)} left)`;
    return built[n];
  }
  more.showAll = () => reach(items.length);
  parent.append(more);
  reach(page - 1);
  return reach;
}

/** The distance between a stream's samples, along its axis. */
const stepOf = ({ rate, axis }) => (rate && spans[axis].unit !== "sample" ? 1 / rate : 1);

function markOf(change, n) {
  const [low, at, high] = change.mark;
  return { at, interval: [low, high], change, tone: change.severity ?? "", key: n, badge: String(n + 1), hint: change.summary };
}

/** The stream between two positions, with the finer samples of its close-ups once they would show. */
function linesIn({ line, close_ups }, [from, to]) {
  const lines = [];
  let reached = -Infinity;
  const coarse = (until) => {
    const part = cut(line, reached, until);
    if (until > reached) lines.push({ ...part, x: part.x.map((at) => Math.min(until, Math.max(reached, at))) });
  };
  for (const detail of close_ups) {
    const [start, end] = [detail.x[0], detail.x.at(-1)];
    if (start >= to || end <= Math.max(from, reached) || 12 * (end - start) < to - from) continue;
    if (start > from) coarse(start);
    lines.push(cut(detail, reached, end));
    reached = end;
  }
  if (reached < to) coarse(Infinity);
  return lines;
}

/** What a stream's charts draw. `pick` opens its nth change. The usual range is from before `incident`, or its first. */
function contentOf(stream, pick, incident) {
  const marks = stream.changes.map((change, n) => ({ ...markOf(change, n), pick: () => pick(n) }));
  const incidents = stream.incidents.map((n) => report.incidents[n]);
  const calmUntil = incident?.start ?? Math.min(marks[0]?.at ?? Infinity, ...incidents.map(({ start }) => start));
  // What came before a change with no return is usual no longer.
  const unusual = stream.shades.filter(({ range }) => range[0] < calmUntil).map(({ range, tone }) => (tone.endsWith("lasting") ? [-Infinity, range[0]] : range));
  const described = stream.segments.filter(({ model }) => model);
  const fixed = {
    marks,
    held: stream.held,
    gaps: stream.gaps,
    usual: stream.tested ? usualBefore(stream.line, calmUntil, unusual) : null,
    shades: stream.shades,
    levels: described.map(({ range, model }) => ({ range, values: [model.mean, model.mean] })),
  };
  return (range) => ({ ...fixed, lines: linesIn(stream, range) });
}

function changeRow(stream, change, n) {
  const summary = [
    text(`badge ${change.severity ?? ""}`, String(n + 1)),
    text("sentence", change.summary),
    change.severity && chip(change.severity),
    text("muted small", when(change.time, change.index, 1 / stream.rate)),
  ];
  return unfolding("", summary, () => {
    const { unit, limits } = spans[stream.axis];
    const span = new Span(unit, change.around, limits);
    const seen = stream.segments.length ? null : samplesAfter(change, stream.changes);
    const content = (range) => eitherSide(
      { lines: linesIn(stream, range), held: stream.held, gaps: stream.gaps, step: stepOf(stream) }, markOf(change, n), seen,
    );
    const signal = signalChart(span, stream.name, content, "close-up");
    return changeView(change, signal, { rate: stream.rate, seen });
  });
}

function segmentsRow(stream) {
  const { unit } = spans[stream.axis];
  const cells = ({ range, start, stop, model }) => [
    stamp(range[0], unit, stepOf(stream)),
    `${whole(start)} to ${whole(stop - 1)}`,
    ...(model ? [figure(model.mean, model.std / 3), figure(model.std), oscillation(model, stream.rate)] : ["no samples", "", ""]),
  ];
  const titles = ["From", "Samples", "Average", "Spread", "Main oscillation"];
  const row = unfolding("segments", text("sentence", counted(stream.segments.length, "segment")), () => [el(
    "table", {}, el("thead", {}, el("tr", {}, titles.map((title) => el("th", { scope: "col" }, title)))),
    el("tbody", {}, stream.segments.map((each) => el("tr", {}, cells(each).map((cell) => el("td", {}, cell))))),
  ), aside("Each row is of a whole segment. A change's sentence is of the samples near it, where a drifting signal may be elsewhere.")]);
  row.open = stream.segments.length <= 12;
  return row;
}

function tally({ changes, incidents, tested, line }) {
  const silent = incidents.some((n) => report.incidents[n].state === "silent");
  if (silent) return text("tally warning", dotted(changes.length && counted(changes.length, "change"), "Fell silent"));
  if (changes.length) return text("tally", counted(changes.length, "change"));
  if (incidents.length) return text("tally", `In ${counted(incidents.length, "incident")}`);
  if (!line.x.length) return text("tally quiet", "No usable samples");
  return tested ? text("tally good", report.grouped ? "In no incident" : "No changes") : text("tally quiet", "Too short to test");
}

function streamCard(stream) {
  const { changes, line, name, source } = stream;
  const span = spans[stream.axis];
  const card = el(
    "section", { className: "card stream", ariaLabel: name },
    el("header", { className: "heading" }, el("h2", {}, name), text("muted small", dotted(
      severalFiles && !name.includes(source) && source,
      counted(stream.samples, "sample"),
      stream.missing && `${whole(stream.missing)} missing`,
      stream.rate && pace(stream.rate),
      line.high && `drawn as the range of every ${whole(line.width)}`,
    )), tally(stream)),
    stream.notes.map((words) => note(words)),
  );
  const calm = !changes.length && !stream.incidents.length;
  if (line.x.length) {
    card.append(signalChart(span, name, contentOf(stream, (n) => card.openChange(n)), calm ? "series low" : "series"));
    card.append(spanControls(span));
  }
  if (stream.segments.length > 1) card.append(segmentsRow(stream));
  const rowOf = paged(card, changes, "change", 10, (change, n) => changeRow(stream, change, n));
  card.openChange = (n) => {
    rowOf(n).open = true;
    rowOf(n).firstChild.focus({ preventScroll: true });
    rowOf(n).scrollIntoView({ block: "center" });
  };
  return card;
}

let cardOf;

function showStreams() {
  const wanted = byId("search").value.trim().toLowerCase();
  const found = report.streams.filter(({ name, source }) => `${name} ${severalFiles ? source : ""}`.toLowerCase().includes(wanted));
  byId("streams").replaceChildren(wanted && !found.length ? "No stream has that in its name." : "");
  const reach = paged(byId("streams"), found, "stream", 20, streamCard);
  cardOf = (stream) => {
    if (found.includes(stream)) return reach(found.indexOf(stream));
    byId("search").value = "";
    showStreams();
    return cardOf(stream);
  };
}

/** An incident's life, and its streams on one axis with the origin first. */
function incidentDetails(incident) {
  const streams = namedFirst(incident.streams.map((n) => report.streams[n]), incident.summary, ({ name }) => name);
  const [{ unit, limits }, step] = [spans[incident.axis], stepOf(streams[0])];
  // With no return, it is shown until its origin moved on, since its sentence can tell of all that.
  const movedOn = streams[0].shades.find(({ range }) => range[0] >= incident.start)?.range[1];
  const end = Math.max(incident.life.at(-1).at, incident.faint ? -Infinity : movedOn ?? -Infinity);
  const shown = incident.state === "lasting" ? { ...incident, end } : incident;
  const [from, to] = aroundIncident(shown, limits[1], Math.max(150, 20 * streams[0].line.width) * step);
  const span = new Span(unit, [Math.max(limits[0], from), to], limits);
  const charts = el("div");
  paged(charts, streams.filter(({ axis }) => axis === incident.axis), "stream", 6, (stream, n) => el(
    "div", {},
    el("p", { className: "heading" }, text("name", stream.name), !n && streams.length > 1 && chip("quiet", "likeliest origin")),
    signalChart(span, stream.name, contentOf(stream, (change) => cardOf(stream).openChange(change), incident), "low"),
  ));
  const [life, signals] = [lifeList(incident, unit, step), [charts, spanControls(span)]];
  return incident.life.length > LONG_LIFE ? [...signals, life] : [life, ...signals];
}

function showIncidents() {
  const { incidents, streams } = report;
  const axes = new Set(incidents.map(({ axis }) => axis));
  const [first] = axes;
  const places = streams.filter(({ axis }) => axis === first).flatMap(({ changes }) => changes.map(({ mark }) => mark[1]));
  const list = el("div");
  byId("incidents").hidden = false;
  byId("incidents").append(el("header", { className: "heading" }, el("h2", {}, "Incidents"), text("muted small", "the plainest and worst first")));
  if (axes.size === 1) {
    const which = report.grouped ? "that belong to incidents" : "of all streams";
    byId("incidents").append(el(
      "div", { className: "lane" }, text("muted small", `The changes ${which}. Drag across them to zoom, with the streams below.`),
      timeRuler(spans[first], () => places),
    ));
  }
  byId("incidents").append(list, axes.size === 1 ? spanControls(spans[first]) : aside("Each bar is placed along its own recording."));
  paged(list, incidents, "incident", 8, (incident) => {
    const span = spans[incident.axis];
    // A group's own sentence says how long it lasted.
    const lasted = !report.grouped && incident.end > incident.start && `for ${extent(incident.end - incident.start, span.unit)}`;
    const more = dotted(lasted, incident.title, incident.streams.length > 1 && counted(incident.streams.length, "stream"), incident.faint && "could be chance");
    const line = incidentLine(incident, { unit: span.unit, step: stepOf(streams[incident.streams[0]]), span, more: text("", more) });
    return unfolding("incident", line, () => incidentDetails(incident));
  });
}

function showPage() {
  const unknown = report.zone && !knowsZone(report.zone);
  if (report.zone && !unknown) clock.use(report.zone);
  if (report.axes.some(({ unit }) => unit === "date")) byId("masthead").append(zoneSwitch(clock.zone === "UTC" ? VIEWERS_ZONE : clock.zone));
  byId("failures").append(...report.failures.map((words) => el("p", { className: "note critical" }, words)));
  byId("notes").append(...report.notes.map((words) => el("li", {}, words)));
  byId("about").hidden = !report.notes.length;
  byId("browse").hidden = !report.streams.length;
  const any = (test) => report.streams.some(test);
  byId("search").before(legend(
    any(({ tested }) => tested) && "usual", any(({ shades }) => shades.length) && "incident",
    any(({ changes }) => changes.length) && "change",
    any(({ changes }) => changes.some(({ mark }) => mark[0] < mark[2])) && "interval",
    any(({ changes }) => changes.some(({ severity }) => severity === "info")) && "return", any(({ gaps }) => gaps.length) && "gap",
    any(({ segments }) => segments.length) && "level",
  ));
  byId("search").hidden = report.streams.length <= 12;
  byId("search").oninput = showStreams;
  if (report.incidents.length) showIncidents();
  showStreams();
}

/** A browser's list of zones can be older than the one that read the file. */
function knowsZone(timeZone) {
  try {
    return Boolean(new Intl.DateTimeFormat("en-US", { timeZone }));
  } catch {
    return false;
  }
}

// Paper can't be searched, paged or zoomed, so it gets everything.
addEventListener("beforeprint", () => {
  const [search, zooms] = [byId("search").value, spans.map(({ chosen }) => chosen)];
  const searchFor = (words) => {
    byId("search").value = words;
    if (search) showStreams();
  };
  searchFor("");
  for (const span of spans) if (span.chosen) span.choose(null);
  byId("about").open = true;
  // The second round is for the lists inside what the first one added.
  for (let round = 0; round < 2; round++) for (const more of document.querySelectorAll(".more:not([hidden])")) more.showAll();
  for (const row of document.querySelectorAll(".segments")) Object.assign(row, { open: true }).ontoggle();
  addEventListener("afterprint", () => {
    searchFor(search);
    spans.forEach((span, n) => zooms[n] && span.choose(zooms[n]));
  }, { once: true });
});

showPage();
