// The first page: what needs attention now, and what happened last.
"use strict";

const RECENT = 5;

/** What is down, in sentences. A sink that is down is no failure of the service, but pages nobody. */
function outages({ problems, sources, sinks }) {
  const down = (kind, links) => links.filter(({ up }) => !up).map(({ name, error, behind }) => (
    `The ${kind} ${name} is down${behind ? `, with ${whole(behind)} waiting` : ""}: ${error}`
  ));
  const others = problems.filter((problem) => !sources.some(({ name }) => problem.startsWith(`${name}: `)));
  return [...down("source", sources), ...others, ...down("sink", sinks)];
}

function headline(summary) {
  const { open_incidents: open, states: { silent, "warming up": warming }, streams } = summary;
  const are = (count, noun) => count && `${counted(count, noun)} ${count === 1 ? "is" : "are"}`;
  const down = outages(summary).length;
  const news = [open && `${are(open, "incident")} open.`, silent && `${are(silent, "stream")} silent.`, down && `${are(down, "connection")} down.`];
  if (news.some(Boolean)) return news.filter(Boolean).join(" ");
  if (!streams) return "Waiting for the first sample.";
  return warming === streams ? "Still learning what is normal." : "Nothing needs attention.";
}

function welcome() {
  const [sources, replay] = [sourceRows(), el("pre")];
  const node = card(
    "Send it something", el("p", {}, "The service is running. Each stream will appear as soon as it sends something to:"), sources,
    el("p", {}, "To send it a recording:"), replay, el("p", {}, "Or, to see simulated sensors first:"), el("pre", {}, "streamcp demo"),
  );
  return Object.assign(node, {
    id: "welcome",
    show(summary) {
      node.hidden = Boolean(summary.streams || summary.seq);
      sources.show(summary.sources);
      const name = summary.sources.find((source) => source.name.startsWith("zmq+pull:"))?.name ?? "URL";
      const reachable = name.replace(/(?<=\/\/)(\*|0\.0\.0\.0|\[::\])/, location.hostname);
      setText(replay, `streamcp replay recording.csv --to ${reachable}`);
    },
  });
}

function silentCard() {
  const list = rows("silent", "", ({ stream, last_seen }) => `${stream} ${last_seen}`, ({ stream, last_seen }) => link(
    linkTo("stream", stream), text("name", stream), text("muted small", last_seen ? ["last heard ", when(last_seen)] : "never heard"),
  ));
  const all = link(linkTo("streams", "", { state: "silent" }));
  const node = Object.assign(card(["Dead sensors", all], list), { hidden: true });
  poll(node, () => (service.summary.states.silent ? ask("streams", { state: "silent", limit: RECENT }) : []), (streams) => {
    node.hidden = !streams.length;
    list.show(streams);
    setText(all, streams.total > streams.length ? `All ${whole(streams.total)}` : "");
  });
  return node;
}

function attentionPage() {
  const [title, totals, down, greeting] = [el("h1"), el("p", { className: "muted" }), el("div", { id: "down" }), welcome()];
  // The link comes first, so that counts that change don't move it from under the pointer.
  const [changes, counts, refused] = [changeRows(), text(""), link("#/service")];
  totals.append(refused, counts);
  const cards = el(
    "div", { className: "cards" },
    openIncidentsCard(), silentCard(), endedIncidentsCard({}, RECENT, link("#/incidents", "All incidents")),
    card(["Latest changes", link("#/changes", "All changes")], changes),
  );
  pollChanges(cards, () => service.summary.seq, () => ask("changes", { latest: RECENT }), (latest) => changes.show(latest.sort(latestFirst)));
  const show = (summary) => {
    setText(title, headline(summary));
    const { streams, states, seq, rejects } = summary;
    setText(counts, (rejects ? " · " : "") + dotted(
      counted(streams, "stream"), states["warming up"] && `${whole(states["warming up"])} warming up`,
      counted(seq, "change"),
    ));
    refused.hidden = !rejects;
    setText(refused, counted(rejects, "rejected message"));
    keepList(down, outages(summary), String, (words) => el("p", { className: "note critical" }, words));
    greeting.show(summary);
    cards.hidden = !greeting.hidden && !summary.incident_seq;
  };
  return { title: "Now", show, parts: [el("header", {}, title, totals), down, greeting, cards] };
}
