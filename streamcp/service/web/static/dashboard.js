// The page as a whole: the service's totals, its health, and the connection to it.
"use strict";

function showSummary(summary) {
  const { streams, seq, store_id, rejected, sources } = summary;
  showConnection("steady", "Live", summary.problems);
  setText(byId("totals"), dotted(counted(streams, "stream"), counted(seq, "change")));
  byId("losses").hidden = !summary.losses;
  byId("rejected").hidden = !rejected;
  setText(byId("rejected"), `${counted(rejected, "message")} rejected`);
  document.querySelector("main").hidden = !streams && !seq;
  byId("welcome").hidden = Boolean(streams || seq);
  showSources(sources);
  showStateCounts(summary.states);
  if (seq !== feed.latest?.seq || store_id !== feed.latest.store_id) {
    feed.latest = { seq, store_id };
    refreshFeed();
  }
}

function showSources(sources) {
  keepList(byId("sources"), sources, ({ name, up }) => `${name} ${up}`, ({ name, up }) => el(
    "li", {}, el("code", {}, name),
    el("span", { className: `state small ${up ? "steady" : "lost"}` }, up ? "ready" : "not connected"),
  ));
  const address = sources.find(({ name }) => name.startsWith("zmq+pull:"))?.name ?? "URL";
  const reachable = address.replace(/(?<=\/\/)(\*|0\.0\.0\.0|\[::\])/, location.hostname);
  setText(byId("replay"), `streamcp replay recording.csv --to ${reachable}`);
}

function showConnection(tone, word, problems) {
  document.body.classList.toggle("offline", tone === "lost");
  byId("connection").className = `state ${tone}`;
  setText(byId("connection"), word);
  keepNotes(byId("problems"), problems);
}

function showLoss({ status, message }) {
  const advice = status === 401
    ? "The service wants its token again. Reload this page to give it."
    : `${message} What shows here is out of date; the page will catch up by itself.`;
  showConnection("lost", "Reconnecting", [advice]);
}

async function openRejects() {
  const [rejects] = await ask("rejects").catch(() => [[]]);
  openDialog("The latest first", "Messages that couldn't be read").append(
    ...rejects.toReversed().slice(0, 100).map(({ time, source, topic, reason, payload }) => el(
      "div", { className: "reject" },
      el("p", { className: "muted small" }, dotted(moment(time), source, topic)),
      el("p", {}, reason),
      el("code", { className: "muted" }, payload),
    )),
  );
}

async function openLosses() {
  const [losses] = await ask("losses").catch(() => [[]]);
  openDialog("The latest first", "What was dropped or lost").append(
    ...losses.toReversed().slice(0, 100).map(({ last, name, kind, count, occasions, reason }) => el(
      "div", { className: "reject" },
      el("p", { className: "muted small" }, dotted(
        moment(last), name, count ? `${whole(count)} ${kind}` : kind, counted(occasions, "time"),
      )),
      el("p", {}, reason),
    )),
  );
}

byId("losses").onclick = openLosses;
byId("rejected").onclick = openRejects;
addEventListener("hashchange", () => {
  setPaused(false);
  refreshStreams();
  refreshFeed();
});

poll(1000, () => ask("summary"), ([summary]) => showSummary(summary), showLoss)();
refreshStreams();
refreshLive();
