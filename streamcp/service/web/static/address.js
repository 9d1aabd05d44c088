// The address holds the view, as #/PAGE/NAME?PARAMETERS, so Back, reload and a pasted link all work.
"use strict";

function address() {
  const [, page = "", name = "", query = ""] = location.hash.match(/^#\/([^/?]*)\/?([^?]*)\??(.*)/s) ?? [];
  // The query's decoder, unlike decodeURIComponent, takes a % that nobody escaped.
  const decoded = new URLSearchParams(`name=${name.replace(/[+&]/g, encodeURIComponent)}`).get("name");
  return { page, name: decoded, asked: Object.fromEntries(new URLSearchParams(query)) };
}

function linkTo(page, name = "", parameters = {}) {
  const query = queryOf(parameters);
  return `#/${page}${name && "/"}${encodeURIComponent(name).replaceAll("%2F", "/")}${query && "?"}${query}`;
}

const withParameters = (parameters) => {
  const { page, name, asked } = address();
  return linkTo(page, name, { ...asked, ...parameters });
};

/** Note in the address what the page already shows. With `step`, Back undoes it. */
function remember(parameters, step = false) {
  const link = withParameters(parameters);
  if (link !== location.hash) history[step ? "pushState" : "replaceState"](null, "", link);
}

const link = (href, ...children) => el("a", { href }, ...children);

/** A span whose chosen range is in the address, as `from` and `to` in seconds. */
function addressedSpan(unit, home, limits, chosen = () => {}) {
  const span = new Span(unit, home, limits, (range) => {
    const digits = range && Math.min(9, decimalsFor((range[1] - range[0]) / 1e4));
    const [from, to] = range?.map((at) => at.toFixed(digits)) ?? [];
    remember({ from, to, ...(range && { last: null }) }, true);
    chosen();
  });
  const [from, to] = [address().asked.from, address().asked.to].map((each) => (each ? Number(each) : NaN));
  if (from < to && Math.max(-from, to) < 9e9) span.chosen = [from, to];
  return span;
}

/** The text of a date and time box, in the page's zone, as seconds; and back. */
const fromBox = (value) => clock.fromWall(Date.parse(`${value}Z`) / 1000);
const toBox = (seconds) => place(seconds, "date").replace(" ", "T");
