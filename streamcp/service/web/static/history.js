// Charts of streams' stored samples, which share a span and follow the present.
"use strict";

const POINTS = 1500;
const MOST_MARKS = 300;
const USUAL_SAMPLES = 2000;
const FIRST_DATE = 1e8; // A smaller time is a stream's own seconds.

/** A change as a mark along a time axis on which samples are `step` apart. */
function changeMark(change, step = 0) {
  const at = secondsOf(change.time);
  const interval = change.interval.map((index) => at + (index - change.index) * step);
  return { at, interval, change, key: change.id, tone: change.severity ?? "", hint: change.summary, href: changeLink(change) };
}

const unlessAbsent = (refusal) => {
  if (refusal.status === 404) return null;
  throw refusal;
};

/** The [from, to] of each unbroken run of a line, whose last point lasts for `width`. */
function runsAlong({ x, low }, width = 0) {
  const runs = [];
  x.forEach((at, n) => {
    if (low[n] === null) return;
    if ((low[n - 1] ?? null) === null) runs.push([at, at]);
    runs.at(-1)[1] = at + width;
  });
  return runs;
}

/** A stream between two times: its samples where they are kept, its envelope elsewhere, and its gaps. */
async function storedSamples(stream, range, { first, last, step }) {
  const margin = (range[1] - range[0]) / 50 + 2 * step; // so that the line reaches the edges
  const [from, to] = [Math.max(first, range[0] - margin), Math.min(last + 1e-6, range[1] + margin)];
  if (from > to) return { lines: [], gaps: [] };
  const [{ samples, envelope }, kept] = await Promise.all([
    ask("samples", { stream, from, to, points: 2 * POINTS }), ask("dashboard/kept", { stream, from, to }),
  ]);
  const fine = { x: samples.time, low: samples.value };
  const coarse = { x: envelope.time, low: envelope.low, high: envelope.high };
  const [lines, covered] = [[], runsAlong(fine)];
  // Next to the first sample or the last, which thinning may drop, the range's edge is no gap.
  const edges = [[-Infinity, from + margin / 2], [to - Math.max(1e-5, (to - from) / POINTS), Infinity]];
  const bucket = (to - from) / POINTS; // Nor is the edge of a stretch whose samples are kept.
  for (const [start, end] of kept) edges.push([start, Math.min(end, start + bucket)], [Math.max(start, end - bucket), end]);
  for (const [start, end] of outside([from, to], kept)) {
    for (const run of runsAlong(coarse, envelope.width)) {
      const [left, right] = [Math.max(start, run[0]), Math.min(end, run[1])];
      if (right - left <= 1e-5) continue;
      const { x, low, high } = cut(coarse, coarse.x[rank(coarse.x, left) - 1] - 1, right - 1e-6, 0);
      const closed = (list, final = list.at(-1)) => [...list, final];
      lines.push({ x: closed(x.with(0, left), right), low: closed(low), high: closed(high), tone: "coarse" });
      covered.push([left, right]);
    }
  }
  const gaps = outside([from, to], [...covered, ...edges].sort(([one], [other]) => one - other)).filter(([start, end]) => end - start > step);
  const remark = lines.length > 0 && `Pale: the range of every ${duration(envelope.width)}, where single samples aren't kept`;
  return { lines: [...lines, fine], gaps, remark };
}

/** Gives what `load` gave last time, for as long as the key and the service's store are the same. */
function lastAnswer() {
  let [known, answer] = [];
  return async (key, load) => {
    const now = JSON.stringify([service.summary.store_id, key]);
    if (now !== known) [answer, known] = [await load(), now];
    return answer;
  };
}

const modelRange = (status) => status?.model && !isRate(status.model) && [-2, 2].map((spreads) => status.model.mean + spreads * status.model.std);

async function usualRange(name, moment, reach) {
  const until = Math.min(moment - 1e-5, reach.last); // not the block that arrived at that moment
  const [{ lines }, records] = await Promise.all([
    storedSamples(name, [until - USUAL_SAMPLES * reach.step, until], reach), ask("incidents", { stream: name, to: moment, latest: 100 }),
  ]);
  const earlier = lastRecords(records).map((record) => incidentOf([record])).filter(({ start, unit }) => unit === reach.unit && start < until);
  // What came before a settled incident is usual no longer.
  const unusual = earlier.map(({ state, start, end }) => (state === "settled" ? [-Infinity, start] : [start, end ?? Infinity]));
  return lines.toReversed().map((line) => usualBefore(line, until, unusual)).find(Boolean);
}

/** How far a stream's past reaches. Its `latest` is after its `last` sample if it is silent. */
async function reachOf(stream, status) {
  const reach = await ask("dashboard/reach", { stream });
  if (reach.last === null) return null;
  const silent = status?.state === "silent" && status.last_seen;
  return {
    ...reach,
    step: reach.step || 1 / (status?.rate ?? 1),
    latest: reach.last + (silent ? Math.max(0, Date.now() / 1000 - secondsOf(status.last_seen)) : 0),
    unit: reach.last < FIRST_DATE ? "seconds" : "date",
  };
}

class Histories {
  /**
   * `homeOf(latest, step)` is the range to show until another is chosen. Until the streams have
   * answered, or if nothing of them is stored, it is `near` a position.
   */
  constructor(homeOf, unit = "date", near = Date.now() / 1000) {
    Object.assign(this, { homeOf, first: Infinity, last: -Infinity, latest: -Infinity, step: null, reloads: new Set() });
    this.span = addressedSpan(unit, [near - 60, near + 60], [-9e9, 9e9], () => this.reload());
  }

  reload() {
    for (const reload of this.reloads) reload();
  }

  /** Take in how far a stream reaches. */
  reach({ first, last, latest, step, unit }) {
    this.first = Math.min(this.first, first);
    this.last = Math.max(this.last, last);
    this.latest = Math.max(this.latest, latest);
    this.step = Math.max(this.step ?? 0, step);
    this.span.unit = unit;
    this.move();
  }

  move() {
    if (this.step === null) return;
    const home = this.homeOf(this.latest, this.step);
    const limits = [Math.min(this.first, home[0]), Math.max(this.latest, home[1])];
    const moved = String(home) !== String(this.span.home);
    Object.assign(this.span, { home, limits });
    if (moved) refreshAll(this.span);
  }

  /**
   * A stream's chart. Its usual range is that from before `usualUntil()`, or else its model's.
   * `adorn` may add to its content, and `onstatus` hears of its state and its reach, where it has them.
   */
  chart(name, { usualUntil = () => undefined, adorn = (content) => content, onstatus = () => {} }, className) {
    const { span } = this;
    let content = null;
    const node = signalChart(span, name, () => content && adorn(content), className);
    const [samplesIn, changesIn, usualUpTo] = [lastAnswer(), lastAnswer(), lastAnswer()];
    const load = async () => {
      if (!node.plot.near && content) return undefined;
      const status = await ask("stream", { name, samples: 0, scan: 0 }).catch(unlessAbsent);
      const reach = await reachOf(name, status);
      onstatus(status, reach);
      if (!reach) return { lines: [], step: 0 };
      this.reach(reach);
      const [{ step }, [from, to]] = [reach, span.range];
      // Until the range has moved by about a pixel, or gained as much, it would look the same.
      const view = [from, to, Math.min(to, reach.last)].map((at) => Math.round(at / roundStep((to - from) / POINTS)));
      const until = usualUntil();
      const [samples, changes, usual] = await Promise.all([
        samplesIn([view, roundStep(to - from)], () => storedSamples(name, [from, to], reach)),
        changesIn([view, status?.last_seq], () => ask("changes", { stream: name, from, to, latest: MOST_MARKS })),
        until === undefined ? modelRange(status) || null : usualUpTo([until], () => usualRange(name, until, reach)),
      ]);
      const silence = reach.latest > reach.last ? [[reach.last, Infinity]] : [];
      const marks = changes.filter(({ stream }) => stream === name).map((change) => changeMark(change, step));
      const remark = dotted(
        samples.remark,
        reach.bunched && "Blocks without times are strokes at their arrival; open a change to see its samples",
        changes.length === MOST_MARKS && `Only the latest ${MOST_MARKS} changes are marked`,
      );
      return { ...samples, gaps: [...samples.gaps, ...silence], marks, usual, step, remark, held: status?.settings.fill === "hold" };
    };
    this.reloads.add(poll(node, load, (loaded) => {
      content = loaded;
      node.refresh();
    }));
    return node;
  }
}
