// Elements that hold text as text, and that can be brought up to date without being replaced.
"use strict";

const byId = (id) => document.getElementById(id);

/** An element. Strings among the children become text nodes, so a name can never be markup. */
function el(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.flat(2).filter(Boolean));
  return node;
}

const text = (className, ...children) => el("span", { className }, ...children);
const aside = (...children) => el("p", { className: "muted small" }, ...children);
const note = (...children) => el("p", { className: "note" }, ...children);
const button = (label, onclick, more = {}) => el(
  "button", { type: "button", className: "button", onclick, ...more }, label,
);

/** Make a list show `items`, keeping the rows it has so that no click or focus is lost. */
function keepList(list, items, keyOf, build, update = () => {}) {
  const known = new Map([...list.children].map((row) => [row.key, row]));
  const rows = items.map((item) => known.get(keyOf(item)) ?? Object.assign(build(item), { key: keyOf(item) }));
  const wanted = new Set(rows);
  for (const row of [...list.children]) if (!wanted.has(row)) row.remove();
  rows.forEach((row, place) => {
    if (list.children[place] !== row) list.insertBefore(row, list.children[place] ?? null);
    update(row, items[place]);
  });
}

/** Leave unchanged text alone, so that it stays selected and isn't read aloud again. */
function setText(node, words) {
  if (node.textContent !== words) node.textContent = words;
}

function keepNotes(list, notes) {
  keepList(list, [...new Set(notes.filter(Boolean))], String, (words) => note(words));
}

/** A row that unfolds to what `build` gives, which is made when it is first wanted. */
function unfolding(className, summary, build) {
  const row = el("details", { className: `row ${className}` }, el("summary", {}, summary));
  row.ontoggle = () => {
    if (row.open && row.children.length === 1) row.append(el("div", { className: "unfolded" }, build()));
  };
  return row;
}
