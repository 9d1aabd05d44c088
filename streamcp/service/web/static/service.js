// The service's own health: its sources and sinks, its mutes, and what it rejected or lost.
"use strict";

function connectionRows(nothing, counts) {
  return rows("connections", nothing, ({ name }) => name, ({ name }) => el(
    "div", { className: "actions" }, el("code", { className: "sentence" }, name), text("muted small sentence"), text(""),
  ), ({ children: [, facts, state] }, each) => {
    state.className = `state small ${each.up ? "good" : "critical"}`;
    setText(state, each.up ? "up" : "down");
    setText(facts, dotted(!each.up && each.error, ...counts(each)));
  });
}

const sourceRows = () => connectionRows("There is no source.", ({ messages, rejected }) => (
  [counted(messages, "message"), rejected && `${whole(rejected)} rejected`]
));

/** A card of a route's entries, the latest first. They are asked for again when `version()` moves. */
function logCard(title, nothing, route, version, line) {
  let [entries, length] = [[], 10];
  const list = rows(route, nothing, ([place, entry]) => JSON.stringify([place, entry]), ([, entry]) => el("div", {}, line(entry)));
  const show = () => {
    list.show([...entries.entries()].slice(-length).reverse());
    more.hidden = entries.length <= length;
    setText(more, `Show more (${whole(entries.length - length)} left)`);
  };
  const more = button("", () => {
    length += 4 * PAGE;
    show();
  }, { className: "button more", hidden: true });
  // An entry is counted a moment before it is stored, so they are also asked for every so often.
  pollChanges(list, () => [version(), Math.floor(service.summary.uptime / 5)], () => ask(route), (latest) => {
    entries = latest;
    show();
  });
  return card(title, list, more);
}

function servicePage() {
  const [facts, problems, sources, refusals] = [el("p", { className: "muted" }), el("div"), sourceRows(), complaint()];
  const sinks = connectionRows("There is no sink, so nobody is notified.", ({ behind, skipped }) => (
    [behind && `${whole(behind)} waiting`, skipped && `${whole(skipped)} skipped`]
  ));
  const mutes = muteRows("Nothing is muted.", () => refreshMutes(), refusals);
  const refreshMutes = poll(mutes, () => ask("mutes"), mutes.show);
  const rejects = logCard("Rejected messages", "None.", "rejects", () => [service.summary.rejects, service.summary.rejected], (reject) => [
    aside(when(reject.time), " · ", dotted(reject.source, reject.topic)), el("p", {}, reject.reason), el("code", { className: "muted" }, reject.payload),
  ]);
  const losses = logCard("Losses", "Nothing was dropped or lost since the start.", "losses", () => service.summary.losses, (loss) => [
    aside(when(loss.last), " · ", dotted(loss.name, loss.count ? `${whole(loss.count)} ${loss.kind}` : loss.kind, counted(loss.occasions, "time"))),
    el("p", {}, loss.reason),
  ]);
  const show = (summary) => {
    setText(facts, dotted(
      `streamcp ${summary.version}`, `up for ${duration(Math.round(summary.uptime))}`, `${counted(summary.samples, "sample")} since then`,
      !summary.durable && "without --state, so a restart forgets everything",
    ));
    keepNotes(problems, summary.problems);
    sources.show(summary.sources);
    sinks.show(summary.sinks);
  };
  const cards = [card("Sources", sources), card("Sinks", sinks), card("Mutes", mutes, refusals), rejects, losses];
  return { title: "Service", show, parts: [el("header", {}, el("h1", {}, "Service"), facts), problems, ...cards] };
}
