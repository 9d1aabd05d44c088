// The feed of changes, and the dialog that explains one.
"use strict";

const FEED_PAGE = 50;
const FEED_LIMIT = 1000;
const feed = { length: FEED_PAGE, onlyChosen: false, latest: null, shown: null };

/** The samples around the changes that this page saw arrive. The service soon forgets them. */
const closeUps = new Map();

async function loadFeed() {
  const parameters = { latest: feed.length, stream: feed.onlyChosen && chosen() };
  const version = JSON.stringify([feed.latest, parameters]);
  if (!feed.latest || version === feed.shown?.version) return undefined;
  const [{ store_id, seq }, [events]] = [feed.latest, await ask("changes", parameters)];
  return { events, version, store_id, seq: Math.max(seq, events.at(-1)?.seq ?? 0) };
}

function showFeed(loaded) {
  const events = loaded.events.toReversed();
  const seen = feed.shown?.store_id === loaded.store_id ? feed.shown.seq : Infinity;
  const fresh = events.filter(({ seq }) => seq > seen);
  feed.shown = loaded;
  keepList(byId("feed"), events, ({ store_id, seq }) => `${store_id}/${seq}`, (event) => el(
    "li", { className: fresh.includes(event) ? "fresh" : "" }, el(
      "button", { onclick: () => openChange(event) },
      el("span", { className: "name" }, event.stream),
      el("span", { className: "sentence" }, event.summary),
      el("span", { className: "when muted small" }, briefly(whenChanged(event))),
    ),
  ));
  byId("older").hidden = events.length < feed.length || feed.length >= FEED_LIMIT;
  byId("no-changes").hidden = events.length > 0;
  setText(byId("no-changes"), feed.onlyChosen
    ? "This stream has had no changes."
    : "No changes so far. When a stream starts to behave differently, it will show here.");
  // After a moment there is more to see of what followed.
  for (const event of fresh.slice(0, 5)) setTimeout(surroundings, 500, event);
}

/** Without fractions of a second, and without today's date. */
function briefly(time) {
  const today = new Date().toISOString().slice(0, 10);
  return time.replace(/(:\d\d)\.\d+/, "$1").replace(`${today} `, "");
}

const refreshFeed = poll(1000, loadFeed, showFeed);

/** How to draw an event's stream, and its samples around the event if they can still be had. */
async function surroundings(event) {
  const [stream] = await ask("stream", { name: event.stream, samples: 4096, scan: "0" }).catch(() => []);
  if (stream?.recent.index[0] < event.interval[0] - 20 && event.detected_index <= stream.samples) {
    closeUps.set(event.id, around(recentLine(stream), marked(event)));
    if (closeUps.size > FEED_LIMIT) closeUps.delete(closeUps.keys().next().value);
  }
  return [stream ? drawnAs(stream) : { unit: "sample" }, closeUps.get(event.id)];
}

async function openChange(event) {
  const [stream, line] = await surroundings(event);
  showChange(openDialog(dotted(event.stream, whenChanged(event)), event.summary), marked(event), stream, line);
}

/** Open the dialog, and return its emptied body. */
function openDialog(about, title) {
  const body = byId("dialog-body");
  dropCharts(body);
  body.replaceChildren();
  setText(byId("dialog-about"), about);
  setText(byId("dialog-title"), title);
  byId("dialog").showModal();
  return body;
}

byId("close").onclick = () => byId("dialog").close();
// A press on the backdrop reaches the dialog itself; one on its contents doesn't.
byId("dialog").onpointerdown = ({ target }) => target.close?.();
byId("only-chosen").onclick = ({ target }) => {
  Object.assign(feed, { onlyChosen: toggle(target), length: FEED_PAGE });
  refreshFeed();
};
byId("older").onclick = () => {
  feed.length += FEED_PAGE;
  refreshFeed();
};
