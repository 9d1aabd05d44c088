// Asking the service again and again. Each answer is whole, so a page that lost its connection
// is right again with the first answer after it.
"use strict";

class Refusal extends Error {
  constructor(status, reason) {
    super(reason);
    this.status = status;
  }
}

/** The latest answer of api/summary, and whether the service has stopped answering since. */
const service = { summary: null, lost: false };

const queryOf = (parameters) => new URLSearchParams(
  Object.entries(parameters).filter(([, value]) => (value ?? "") !== ""),
).toString();

async function request(url, options = {}) {
  const response = await fetch(url, { cache: "no-store", signal: AbortSignal.timeout(10_000), ...options }).catch(() => {
    throw new Refusal(0, "The service isn't answering.");
  });
  return [response, await response.json().catch(() => null)];
}

/** The JSON at `api/PATH`. An array gets the `total` of which it is a page. */
async function ask(path, parameters = {}, options = {}) {
  const [response, body] = await request(`api/${path}?${queryOf(parameters)}`, options);
  if (!response.ok || !body) throw new Refusal(response.status, body?.error ?? `The service answered ${response.status}.`);
  return Array.isArray(body) ? Object.assign(body, { total: Number(response.headers.get("X-Total-Count")) }) : body;
}

const tell = (method, path, body = {}) => ask(path, {}, {
  method, headers: { "Content-Type": "application/json" }, body: JSON.stringify(body),
});

/**
 * Pass `load()` to `show` each second while `node` is on a visible page, or its refusal to `fail`.
 * A `load` that gives undefined has nothing new. Returns a function that asks at once, and drops
 * an answer that is still on its way.
 */
function poll(node, load, show, fail = () => {}) {
  let turn = 0;
  let timer;
  async function refresh() {
    const mine = ++turn;
    clearTimeout(timer);
    if (!node.isConnected) return;
    try {
      const idle = document.hidden || (service.lost && node !== document.body);
      const answer = idle ? undefined : await load();
      if (mine === turn && node.isConnected && answer !== undefined) show(answer);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      if (mine === turn && node.isConnected) fail(error);
    } finally {
      if (mine === turn) timer = setTimeout(refresh, 1000);
    }
  }
  timer = setTimeout(refresh); // by when the node is on the page
  return refresh;
}

/**
 * As `poll`, but it asks only when `version()` or the service's store is not what it last showed.
 * It looks as soon as a summary comes, so that a list doesn't trail the count above it.
 */
function pollChanges(node, version, load, show, fail) {
  let [shown, waiting] = [undefined, 0];
  const refresh = poll(node, async () => {
    const now = JSON.stringify([service.summary.store_id, version()]);
    if (now === shown) return undefined;
    waiting += 1;
    return [now, await load().finally(() => { waiting -= 1; })];
  }, ([now, answer]) => {
    shown = now;
    show(answer);
  }, fail);
  node.dataset.awaitsSummary = "";
  node.onsummary = () => waiting || refresh();
  return refresh;
}
