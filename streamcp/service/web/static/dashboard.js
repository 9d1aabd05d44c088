// The page as a whole: which view shows, and the connection to the service.
"use strict";

// A page is made from its address, and gives {title, parts}, and `show` if it wants each summary.
const PAGES = {
  "": attentionPage,
  incidents: incidentsPage,
  incident: incidentPage,
  streams: streamsPage,
  stream: streamPage,
  changes: changesPage,
  change: changePage,
  service: servicePage,
};
let page = null;

const rememberZone = () => remember({ zone: clock.zone === VIEWERS_ZONE ? null : "UTC" });

function showPage() {
  const bookmarked = location.hash.startsWith("#stream=") && new URLSearchParams(location.hash.slice(1)).get("stream");
  if (bookmarked) history.replaceState(null, "", linkTo("stream", bookmarked));
  const here = address();
  if (here.asked.zone === "UTC") clock.use("UTC");
  rememberZone();
  page = (Object.hasOwn(PAGES, here.page) ? PAGES[here.page] : attentionPage)(here);
  byId("page").replaceChildren(...page.parts.filter(Boolean));
  for (const tab of document.querySelectorAll("nav a")) {
    tab.ariaCurrent = [here.page, `${here.page}s`].includes(tab.hash.slice(2)) ? "page" : null;
  }
  refreshAll();
  showSummary(service.summary);
}

function takeSummary(summary) {
  service.summary = summary;
  showConnection("good", "Live");
  if (page) showSummary(summary);
  else showPage();
  for (const node of document.querySelectorAll("[data-awaits-summary]")) node.onsummary();
}

function showSummary(summary) {
  const alarms = summary.open_incidents + outages(summary).length;
  byId("alarms").hidden = !alarms;
  setText(byId("alarms"), whole(alarms));
  document.title = `${alarms ? `(${whole(alarms)}) ` : ""}${page.title} · streamcp`;
  page.show?.(summary);
}

function showConnection(tone, word, why = "") {
  service.lost = Boolean(why);
  document.body.classList.toggle("offline", service.lost);
  byId("connection").className = `state ${tone}`;
  setText(byId("connection"), word);
  byId("lost").hidden = !why;
  setText(byId("why"), why);
}

function showLoss({ status, message }) {
  const stale = "What shows here is out of date";
  byId("sign-in").hidden = status !== 401;
  if (status === 401) showConnection("critical", "Signed out", `The service is running, but its token has changed. ${stale} until you give the new one.`);
  else showConnection("critical", "Reconnecting", `${message} ${stale}; the page will catch up by itself.`);
}

/** The health check tells a stranger less, but never makes the browser ask for a password. */
async function isTrusted(headers = {}) {
  const [response, health] = await request("healthz", { headers });
  if (!health?.status) throw new Refusal(0, `The service answered ${response.status}.`);
  return "problems" in health;
}

async function loadSummary() {
  if (service.lost && !await isTrusted()) throw new Refusal(401, "");
  return ask("summary");
}

byId("sign-in").onsubmit = async (event) => {
  event.preventDefault();
  const token = byId("token").value.trim();
  const right = await isTrusted({ Authorization: `Bearer ${token}` }).catch(() => false);
  setText(byId("wrong-token"), right ? "" : "That is not the service's token.");
  if (!right) return;
  byId("token").value = "";
  await fetch(`./?${queryOf({ token })}`); // which sets the cookie
  refreshSummary();
};

clock.use(VIEWERS_ZONE);
byId("connection").before(zoneSwitch(VIEWERS_ZONE, rememberZone));
addEventListener("popstate", () => {
  if (!service.summary) return;
  showPage();
  byId("page").focus({ preventScroll: true });
  scrollTo(0, 0);
});
const refreshSummary = poll(document.body, loadSummary, takeSummary, showLoss);
document.addEventListener("visibilitychange", refreshSummary);
