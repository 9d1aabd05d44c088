// The chosen stream: its latest samples, the scan statistic under them, and its changes.
"use strict";

const SAMPLES_SHOWN = 2000;
let paused = false;

/** The choice lives in the address, so that it can be bookmarked and sent to a colleague. */
function chosen() {
  return new URLSearchParams(location.hash.slice(1)).get("stream");
}

function choose(stream, byUser = false) {
  location.replace(`#${new URLSearchParams({ stream })}`);
  if (byUser) byId("live").scrollIntoView({ behavior: "smooth", block: "nearest" });
}

/** The service counts in samples, so a change's interval and index are its positions. */
const marked = (event) => ({ ...event, mark: [event.interval[0], event.index, event.interval[1]] });
const recentLine = ({ recent }) => ({ x: recent.index, low: recent.value, width: 1 });
const drawnAs = ({ settings, rate }) => ({ unit: "sample", held: settings.fill === "hold", rate });

function liveChart(stream) {
  const line = recentLine(stream);
  const span = [line.x[0], Math.max(line.x.at(-1), line.x[0] + 10)];
  const inView = (index) => index >= span[0] && index <= span[1];
  const events = stream.events.filter((event) => inView(event.index) && event.detected_index <= stream.samples);
  const confirmed = events.map((event) => ({ ...marked(event), key: JSON.stringify(event), hint: event.summary }));
  const pending = stream.pending.filter(({ index }) => inView(index)).map(({ index, strength }) => ({
    mark: [index, index, index],
    hint: `A possible change, with ${Math.round(100 * Math.min(strength, 0.99))}% of the evidence that would confirm it.`,
  }));
  // The service samples the statistic, and so can miss the instant at which it confirms a change.
  const readings = stream.scan.index.map((index, n) => [index, stream.scan.value[n]]);
  const peaks = events.map((event) => [event.detected_index, 1]).filter(([index]) => index > readings[0]?.[0]);
  const evidence = [...peaks, ...readings].sort(([one], [other]) => one - other);
  const scan = {
    name: "scan",
    x: evidence.map(([index]) => index),
    y: evidence.map(([, value]) => value),
    yaxis: "y3",
    mode: "lines",
    line: { color: colour("scan"), width: 1.5 },
    fill: "tozeroy",
    fillcolor: colour("scan", 0.18),
    hovertemplate: "scan statistic %{y:.2f}<extra></extra>",
  };
  const threshold = {
    x: span, y: [1, 1], yaxis: "y3", mode: "lines", hoverinfo: "skip",
    line: { color: colour("muted", 0.7), width: 1, dash: "dash" },
  };
  const yaxis = { ...valueAxis([line], events), domain: [0.28, 1] };
  const named = (name, traces) => traces.map((trace) => ({ ...trace, name }));
  return [[
    ...named("signal", [lineTrace(line, drawnAs(stream), "signal", yaxis)]),
    ...named("pending", markTraces(pending, "sample", "pending", "dot")),
    ...named("confirmed", markTraces(confirmed, "sample", "change")),
    scan,
    threshold,
  ], {
    xaxis: { ...timeAxis("sample", span), anchor: "y3", fixedrange: true },
    yaxis,
    yaxis2: markAxis(),
    yaxis3: axis({
      domain: [0, 0.22], range: [0, 1.5], tickvals: [0, 1], ticktext: ["calm", "change"], fixedrange: true,
    }),
    margin: { l: 56, r: 12, t: 12, b: 38 },
    dragmode: false,
    annotations: byId("chart").clientWidth < 600 ? [] : events.slice(-1).map((event) => caption(event, span)),
  }];
}

/** A change's sentence beside its line, on the side that has room. */
function caption({ index, summary }, [from, to]) {
  const onRight = index < (from + to) / 2;
  return {
    text: label(summary),
    x: index,
    xanchor: onRight ? "left" : "right",
    xshift: onRight ? 7 : -7,
    y: 1,
    yref: "paper",
    yanchor: "top",
    align: onRight ? "left" : "right",
    showarrow: false,
    bgcolor: colour("card", 0.85),
    font: { color: colour("change"), size: 12 },
  };
}

function showLive([stream]) {
  const { model, rate, recent } = stream;
  showHeading(stream.state, dotted(
    counted(stream.samples, "sample"),
    rate && pace(rate),
    stream.missing && `${whole(stream.missing)} missing`,
    stream.late && `${whole(stream.late)} of them late`,
    stream.repeated && `${whole(stream.repeated)} repeated`,
    stream.outliers && counted(stream.outliers, "wild value"),
    model && `now around ${figure(model.mean, model.std)} ± ${figure(model.std)}`,
    model?.peak_frequency && `oscillating at ${oscillation(model, rate)}`,
  ), [
    ...(stream.state === "silent" ? [`Nothing has arrived since ${moment(stream.last_seen)}.`] : []),
    ...stream.notes,
  ], recent.index.length ? "" : "No usable samples yet.");
  if (!recent.index.length) return;
  const chart = byId("chart");
  const first = !chart.data;
  drawChart(chart, () => liveChart(stream));
  if (first) onMarkClicked(chart, (event) => openChange(JSON.parse(event)));
}

/** `instead` is what to say in place of the chart, if anything. */
function showHeading(state, facts, notes, instead) {
  setText(byId("name"), chosen());
  showState(byId("state"), state);
  byId("state").hidden = !state;
  setText(byId("facts"), facts);
  keepNotes(byId("notes"), notes);
  setText(byId("no-chart"), instead);
  byId("no-chart").hidden = !instead;
  byId("chart").hidden = byId("legend").hidden = Boolean(instead);
}

const refreshLive = poll(
  400,
  () => (chosen() === null || paused ? undefined : ask("stream", { name: chosen(), samples: SAMPLES_SHOWN })),
  showLive,
  ({ status }) => {
    if (status === 404) showHeading("", "", [], "The service has no stream of this name. Choose one from the list.");
  },
);

function setPaused(now) {
  paused = now;
  byId("pause").ariaPressed = String(paused);
  setText(byId("pause"), paused ? "Resume" : "Pause");
  refreshLive();
}

byId("pause").onclick = () => setPaused(!paused);
