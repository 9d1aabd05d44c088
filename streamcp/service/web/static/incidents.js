// The lists of incidents, and an incident's own page.
"use strict";

const SEVERITIES = ["critical", "warning", "info"];
const STREAMS_AT_ONCE = 6;

const isOver = ({ state }) => state === "recovered" || state === "settled";
const unitOf = (time) => ({ string: "date", number: "seconds" })[typeof time] ?? "sample";
const incidentKey = ({ group, number }) => `${number} ${group}`;
const lastRecords = (records) => [...new Map(records.map((record) => [incidentKey(record), record])).values()];

/** An incident's records, oldest first, in the form that the shared parts draw. */
function incidentOf(records) {
  const last = records.at(-1);
  const unit = unitOf(last.time);
  const start = secondsOf(last.time) ?? last.index;
  // The service's own records are dated even where the samples count their own seconds.
  const at = (time, index) => (unitOf(time) === unit ? secondsOf(time) ?? index : start);
  const life = records.map((record) => ({ ...record, at: at(record.detected_time, record.detected_index) }));
  return { ...last, unit, start, life, end: isOver(last) ? at(last.end_time, last.end_index) : null };
}

/** For `sort`, so that a list is in the order of the times that it shows. */
const latestFirst = (one, other) => secondsOf(other.time) - secondsOf(one.time) || other.seq - one.seq;

function incidentLink(record, span, muted) {
  const incident = incidentOf([record]);
  const more = [muted && chip("quiet", "muted"), text("", dotted(record.group, record.streams.length > 1 && counted(record.streams.length, "stream")))];
  const line = incidentLine(incident, { unit: incident.unit, span: incident.unit === "date" && span, more });
  return el("a", { href: linkTo("incident", record.id), className: span ? "lane" : "" }, line);
}

function openIncidentsCard(filters = {}) {
  let [records, mutes, length] = [null, [], PAGE];
  const list = rows("open", "No incident is open.", ({ record }) => incidentKey(record), ({ record }) => incidentLink(record), (row, { record, muted }) => {
    // The link itself stays, so that an update takes neither a click nor the focus.
    if (row.shows !== `${record.id} ${muted}`) row.replaceChildren(...incidentLink(record, null, muted).children);
    row.shows = `${record.id} ${muted}`;
  });
  const show = () => {
    if (!records) return;
    list.show(records.slice(0, length).map((record) => ({ record, muted: mutesOf(record, mutes).length > 0 })));
    more.hidden = records.length <= length;
    setText(more, `Show more (${whole(records.length - length)} left)`);
  };
  const more = button("", () => {
    length += 4 * PAGE;
    show();
  }, { className: "button more", hidden: true });
  const node = card(["Open incidents", text("muted small", "the worst first")], list, more);
  pollChanges(node, () => service.summary.incident_seq, () => ask("incidents", { ...filters, open: "true" }), (open) => {
    records = open.sort((one, other) => SEVERITIES.indexOf(one.severity) - SEVERITIES.indexOf(other.severity) || latestFirst(one, other));
    show();
  });
  poll(node, () => (records?.length ? ask("mutes") : undefined), (now) => {
    mutes = now;
    show();
  });
  return node;
}

/** Those that are over, the latest first, on a timeline. Without `all`, it has links to older ones. */
function endedIncidentsCard(filters, count, all) {
  const before = Number(address().asked.before) || undefined;
  const span = new Span("date", [0, 1]);
  const list = rows("ended", "No incident has ended.", ({ id }) => id, (record) => incidentLink(record, span));
  const [ruler, pages, refusals] = [el("div", { className: "lane", hidden: true }, text(""), timeRuler(span)), pager(), complaint()];
  const node = card(["Past incidents", all], refusals, ruler, list, !all && pages);
  node.classList.add("timeline");
  const load = () => Promise.all([newest("incidents", filters, { before, count, keep: isOver }), ask("incidents", { open: "true" })]);
  pollChanges(node, () => before ?? service.summary.incident_seq, load, ([ends, open]) => {
    // One that came back is told once, by its latest record.
    const told = new Set(open.map(incidentKey));
    const records = ends.filter((record) => !told.has(incidentKey(record)) && told.add(incidentKey(record))).sort(latestFirst);
    const times = records.map((record) => incidentOf([record])).filter(({ unit }) => unit === "date").flatMap(({ start, end }) => [start, end]);
    ruler.hidden = !times.length;
    if (times.length) span.home = span.limits = [Math.min(...times), Math.max(...times)];
    list.show(records);
    pages.show(ends);
    refreshAll(span);
  }, refusals.show);
  return node;
}

function incidentsPage({ asked: { stream, to, before } }) {
  const filters = { stream, to };
  return {
    title: "Incidents",
    parts: [el("h1", {}, "Incidents"), recordFilters(), !before && openIncidentsCard(filters), endedIncidentsCard(filters, PAGE)],
  };
}

/** The answer to "is it over?" */
function standing({ state, start, end, life, unit }) {
  if (end === null) return ["Not over. It began at ", stamp(start, unit), "."];
  if (end < life.at(-1).at) {
    return ["Over: it was back to normal at ", stamp(end, unit), `. That was confirmed ${extent(life.at(-1).at - end, unit)} later.`];
  }
  return [state === "recovered" ? "Over: it was found back to normal at " : "Over: the new state was taken as normal at ", stamp(end, unit), "."];
}

/** Muting and settling. Call its `show` with the incident's latest record. */
function incidentActions(first, changed) {
  let record = first;
  const refusals = complaint();
  const mutes = muteRows("", () => refresh(), refusals);
  const form = muteForm(record.group, () => refresh(), refusals);
  const asking = (sure) => {
    [question.hidden, offer.hidden] = [!sure, sure];
    (sure ? question : offer).querySelector("button").focus();
  };
  const offer = el(
    "p", { className: "actions" },
    button("Settle", () => asking(true)), text("sentence muted", "if this is normal, and it should stop being reported"),
  );
  const question = el(
    "p", { className: "actions", hidden: true }, "Take the present state as normal, and end the incident?",
    button("Yes, settle it", () => act(() => tell("POST", `incidents/${record.id}/settle`), changed, refusals)),
    button("No", () => asking(false)),
  );
  const node = card("Respond", mutes, form, offer, question, refusals);
  const refresh = poll(node, () => (node.hidden ? undefined : ask("mutes")), (all) => {
    const own = mutesOf(record, all);
    mutes.show(own);
    [mutes.hidden, form.hidden] = [!own.length, own.length > 0];
  });
  return Object.assign(node, {
    show(latest) {
      record = latest;
      node.hidden = isOver(record);
    },
  });
}

/** An incident's streams on one axis, the origin first. `incident()` gives it as it stands. */
function incidentCharts(incident) {
  let length = STREAMS_AT_ONCE;
  const [list, more] = [el("div"), button("", () => {
    length += 2 * STREAMS_AT_ONCE;
    node.show();
  }, { className: "button more" })];
  const histories = new Histories((latest, step) => {
    const least = Math.max(5, 100 * step);
    if (incident().start <= latest) return aroundIncident(incident(), latest, least);
    // A silence is timed by the service's clock, and the stream's own may be far behind it.
    return [histories.last - Math.max(least, latest - histories.last), latest];
  }, incident().unit, incident().start);
  const node = card(["Its streams", legend("usual", "incident", "change", "interval", "return", "gap")], list, more, spanControls(histories.span, "Whole incident"));
  return Object.assign(node, {
    show() {
      const streams = namedFirst(incident().streams, incident().summary);
      keepList(list, streams.slice(0, length), String, (name) => el(
        "div", { className: "member" },
        el("p", { className: "heading" }, link(linkTo("stream", name), text("name", name)), chip("quiet", "likeliest origin")),
        histories.chart(name, { usualUntil: () => incident().start, adorn: (content) => ({ ...content, shades: [incidentShade(incident())] }) }, "low"),
      ), (row, name) => { row.querySelector(".chip").hidden = streams.length < 2 || name !== streams[0]; });
      more.hidden = streams.length <= length;
      setText(more, `Show more (${counted(streams.length - length, "stream")} left)`);
      histories.move();
    },
  });
}

function incidentPage({ name: id }) {
  let incident;
  let parts;
  const [header, life, body] = [el("header"), el("div", { className: "padded" }), el("div", { className: "cards" })];
  const refresh = pollChanges(body, () => service.summary.incident_seq, () => ask(`incidents/${encodeURIComponent(id)}`), (records) => {
    if (records.at(-1).id === incident?.id) return;
    incident = incidentOf(records);
    header.replaceChildren(
      el("p", { className: "facts muted" }, incidentChips(incident), `Incident ${whole(incident.number)} of ${incident.group}`),
      el("h1", {}, incident.summary), ...whoseClock(incident), el("p", { id: "standing", role: "status" }, standing(incident)),
    );
    life.replaceChildren(lifeList(incident, incident.unit, 1));
    if (!parts) {
      parts = [incidentCharts(() => incident), incidentActions(incident, () => refreshSummary().then(refresh))];
      body.replaceChildren(card("Its life so far", life), ...parts);
    }
    for (const part of parts) part.show(incident);
  }, ({ status }) => {
    if (status !== 404) return;
    [incident, parts] = [];
    header.replaceChildren();
    body.replaceChildren(absence("No such incident", "It is no longer stored, or the link is another service's.", ["#/incidents", "See all incidents."]));
  });
  return { title: "Incident", parts: [header, body] };
}
