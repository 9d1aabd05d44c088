// One stream: its stored signal along a time axis, its incidents and changes, and its detector's view.
"use strict";

const LENGTHS = { "1 min": 60, "15 min": 900, "1 h": 3600, "1 day": DAY, "1 week": 7 * DAY, "All": Infinity };
const LATEST_SAMPLES = 2000;

function streamFacts({ samples, rate, missing, late, repeated, outliers, model }) {
  return dotted(
    counted(samples, "sample"),
    rate && pace(rate),
    missing && `${whole(missing)} missing`,
    late && `${whole(late)} of them late`,
    repeated && `${whole(repeated)} repeated`,
    outliers && counted(outliers, "wild value"),
    model && `modelled as ${figure(model.mean, model.std)} ± ${figure(model.std)}${isRate(model) ? " more each sample" : ""}`,
    model?.peak_frequency && `oscillating at ${oscillation(model, rate)}`,
  );
}

/** Buttons for the last so many seconds, and boxes for any two times. */
function rangePicker(histories) {
  const { span } = histories;
  const lengths = Object.entries(LENGTHS).map(([label, seconds]) => button(label, () => {
    remember({ last: seconds, from: null, to: null }, true);
    span.chosen = null;
    histories.move();
    histories.reload();
  }, { value: seconds }));
  const boxes = ["From", "To"].map((ariaLabel) => el("input", { type: "datetime-local", step: 1, required: true, ariaLabel }));
  const onsubmit = (event) => {
    event.preventDefault();
    form.edited = false;
    span.choose(boxes.map(({ value }) => fromBox(value)).sort((one, other) => one - other));
  };
  const form = el(
    "form", { className: "actions", onsubmit, oninput: () => { form.edited = true; } },
    boxes[0], "to", boxes[1], el("button", { className: "button" }, "Show"),
  );
  return following(span, el("div", { className: "controls" }, text("actions lengths", lengths), form), () => {
    for (const each of lengths) each.ariaPressed = String(!span.chosen && each.value === address().asked.last);
    form.hidden = span.unit !== "date";
    if (!form.edited && !form.contains(document.activeElement)) boxes.forEach((box, n) => { box.value = toBox(span.range[n]); });
  });
}

/** The latest samples as the detector counts them, with its candidates and its evidence. */
function detectorView(name) {
  let stream;
  const span = new Span("sample", [0, 1]);
  const signal = signalChart(span, name, () => stream && {
    lines: [{ x: stream.recent.index, low: stream.recent.value }],
    marks: [
      ...stream.events.map((change) => ({ ...changeMark(change), at: change.index, interval: change.interval })),
      ...stream.pending.map(({ index, strength }) => ({
        at: index, tone: "pending", key: `pending ${index}`,
        hint: `A possible change, with ${Math.round(100 * Math.min(strength, 0.99))}% of the evidence that would confirm it.`,
      })),
    ],
  }, "recent low");
  const evidence = signalChart(span, "The evidence for a change", () => {
    if (!stream) return null;
    // The service samples the statistic, and so can miss the instant at which it confirms a change.
    const readings = stream.scan.index.map((index, n) => [index, Math.min(1.5, stream.scan.value[n])]);
    const peaks = stream.events.map((change) => [change.detected_index, 1]).filter(([index]) => index > readings[0]?.[0]);
    const points = [...peaks, ...readings].sort(([one], [other]) => one - other);
    return {
      lines: [{ x: points.map(([index]) => index), low: points.map(([, value]) => value), tone: "scan" }],
      levels: [{ range: span.range, values: [1, 1], tone: "quiet" }],
      wanted: [0, 1],
      absent: "The evidence is recorded from now on, as samples arrive.",
    };
  }, "evidence low");
  const node = el("div", {}, legend("change", "pending", "scan"), signal, evidence, aside("The dashed line is about what confirms a change."));
  poll(node, () => (node.checkVisibility() && !span.chosen ? ask("stream", { name, samples: LATEST_SAMPLES }) : undefined), (latest) => {
    stream = { ...latest, events: latest.events.filter((change) => change.detected_index <= latest.samples) };
    span.home = span.limits = [stream.recent.index[0] ?? 0, stream.recent.index.at(-1) ?? 1];
    refreshAll(span);
  });
  return node;
}

function streamPage({ name }) {
  let incidents = [];
  const [state, facts, notes, body] = [text(""), el("p", { id: "facts", className: "muted" }), el("div", { id: "notes" }), el("div", { className: "cards" })];
  const alarm = text("");
  const histories = new Histories((latest, step) => {
    const length = Number(address().asked.last) || Math.max(60, LATEST_SAMPLES * step);
    return [Math.max(histories.first, latest - length), latest];
  });
  // A model may have learned a fault, so the usual range behind one is from the samples before it.
  const isInView = ({ start, end, unit }) => unit === histories.span.unit && start < histories.span.range[1] && (end ?? Infinity) > histories.span.range[0];
  const detector = unfolding("detector", text("sentence", "What the detector sees now"), () => detectorView(name));
  const chart = histories.chart(name, {
    usualUntil: () => (incidents.findLast(isInView) ?? incidents.find(({ end }) => end === null))?.start,
    adorn: (content) => ({ ...content, shades: incidents.filter(({ unit }) => unit === histories.span.unit).map(incidentShade) }),
    onstatus(stream, reach) {
      // Blocks that have only their arrival for a time are strokes on a time axis.
      if (reach?.bunched && detector.children.length === 1) detector.open = true;
      showState(state, stream?.state ?? "not watched");
      setText(facts, stream ? streamFacts(stream) : "The service has no stream of this name now.");
      const silence = stream?.state === "silent" && stream.last_seen && `Nothing has arrived since ${place(secondsOf(stream.last_seen), "date")}.`;
      keepNotes(notes, [silence, ...(stream?.notes ?? [])]);
    },
  }, "series");
  const [changes, involved] = [changeRows(), rows("involved", "None.", ({ id }) => id, (record) => incidentLink(record))];
  const all = (page) => link(linkTo(page, "", { stream: name }), "All of them");
  body.append(
    card(["Signal", legend("usual", "incident", "change", "interval", "return", "gap")], rangePicker(histories), chart, spanControls(histories.span, "Back to now"), detector),
    card(["Its incidents", all("incidents")], involved),
    card(["Its changes", all("changes")], changes),
  );
  pollChanges(changes, () => service.summary.seq, () => ask("changes", { stream: name, latest: 10 }), (latest) => changes.show(latest.sort(latestFirst)));
  pollChanges(involved, () => service.summary.incident_seq, () => ask("incidents", { stream: name, latest: 100 }), (records) => {
    const lasts = lastRecords(records).sort(latestFirst);
    incidents = lasts.map((record) => incidentOf([record]));
    involved.show(lasts.slice(0, RECENT));
    showInvolved(alarm, lasts.filter((record) => !isOver(record)));
    histories.reload();
  });
  return { title: name, parts: [el("header", {}, el("div", { className: "heading" }, el("h1", {}, name), state, alarm), facts, notes), body] };
}
