// Asking the service again and again. Each answer is whole, so a page that lost its connection
// is right again with the first answer after it.
"use strict";

class Refusal extends Error {
  constructor(status, reason) {
    super(reason);
    this.status = status;
  }
}

/** The JSON at `api/PATH` and the response's headers. Empty parameters are left out. */
async function ask(path, parameters = {}) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value));
  const options = { cache: "no-store", signal: AbortSignal.timeout(10_000) };
  const response = await fetch(`api/${path}?${query}`, options).catch(() => {
    throw new Refusal(0, "The service isn't answering.");
  });
  const body = await response.json().catch(() => null);
  if (response.ok && body) return [body, response.headers];
  throw new Refusal(response.status, body?.error ?? `The service answered ${response.status}.`);
}

/**
 * Pass `load()` to `show` every so often while the page is visible, or its refusal to `fail`.
 * Returns a function that does so at once, and drops an answer that is still on its way.
 */
function poll(milliseconds, load, show, fail = () => {}) {
  let turn = 0;
  let timer;
  async function refresh() {
    const mine = ++turn;
    clearTimeout(timer);
    try {
      const answer = document.hidden ? undefined : await load();
      if (mine === turn && answer !== undefined) show(answer);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      if (mine === turn) fail(error);
    } finally {
      if (mine === turn) timer = setTimeout(refresh, milliseconds);
    }
  }
  document.addEventListener("visibilitychange", refresh);
  return refresh;
}

/** Make a list show `items`, keeping the rows it has so that no click or focus is lost. */
function keepList(list, items, keyOf, build, update = () => {}) {
  const known = new Map([...list.children].map((row) => [row.key, row]));
  const rows = items.map((item) => known.get(keyOf(item)) ?? Object.assign(build(item), { key: keyOf(item) }));
  const wanted = new Set(rows);
  for (const row of known.values()) if (!wanted.has(row)) row.remove();
  rows.forEach((row, place) => {
    if (list.children[place] !== row) list.insertBefore(row, list.children[place] ?? null);
    update(row, items[place]);
  });
}

/** Leave unchanged text alone, so that it stays selected and isn't read aloud again. */
function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function keepNotes(list, notes) {
  keepList(list, [...new Set(notes)], String, (note) => el("li", { className: "note" }, note));
}

/** Switch a button between pressed and not, and say which it now is. */
function toggle(button) {
  button.ariaPressed = String(button.ariaPressed !== "true");
  return button.ariaPressed === "true";
}
