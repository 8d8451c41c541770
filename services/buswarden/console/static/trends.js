// Any channels over any span, from central's archive.

import { go, numberIn, to } from "./address.js";
import { download, query, read } from "./api.js";
import { attempt } from "./dialogs.js";
import { button, byId, element, quiet, setField, setText, show, table } from "./dom.js";
import { TrendCursor } from "./trend-cursor.js";
import { inked, TrendPlot } from "./trend-plot.js";
import { duration, moment, reading, timeFrom } from "./words.js";

export const MOST_CHANNELS = 16;
const [USUAL_SECONDS, POINTS, MOST_MARKERS, REFRESH_MS] = [600, 1000, 500, 1000];
const HOW = "Point at the plot to read it, click to pin the cursor, and drag to zoom.";

export class Trends {
  frame = byId("trend-plot");
  fields = byId("trend-span").elements;
  known = new Set();
  channels = [];
  answer = null;
  trouble = null;
  since = null;
  until = null;
  last = null;
  curves = "";
  wanted = null;
  settled = null;
  due = 0;
  // Whether the span's fields hold something that has been typed and not yet shown.
  typed = false;

  constructor() {
    this.cursor = new TrendCursor(this.frame, () => this.readOut());
    new ResizeObserver(() => this.draw()).observe(this.frame);
    const field = byId("trend-channel");
    field.form.onsubmit = (event) => {
      event.preventDefault();
      attempt(() => this.add(field));
    };
    // A name picked from the list needs no Enter. A typed one may be the start of a longer one.
    field.oninput = (event) => (event.inputType ?? "insertReplacementText") === "insertReplacementText" && field.form.requestSubmit();
    byId("trend-curves").onchange = (event) => go({ curves: event.target.value });
    byId("trend-span").oninput = () => {
      this.typed = true;
    };
    byId("trend-span").onsubmit = (event) => {
      event.preventDefault();
      attempt(() => this.enterSpan());
    };
    for (const each of byId("trends").querySelectorAll("[data-last]")) each.onclick = () => go(to.span(null, null, each.dataset.last));
    const moves = { earlier: [-0.5, -0.5], later: [0.5, 0.5], wider: [-0.5, 0.5], closer: [0.25, -0.25] };
    for (const [name, shares] of Object.entries(moves)) byId(`trend-${name}`).onclick = () => this.shift(...shares);
    byId("trend-export").onclick = () => attempt(() => download(`v1/trends.csv?${this.query(this.answer.trend)}`, "trends.csv"));
    byId("trend-diagram").onclick = () => go(to.moment(this.cursor.time));
  }

  offerChannels(names) {
    this.known = new Set(names);
    byId("trend-names").replaceChildren(...names.map((name) => new Option(name)));
  }

  add(field) {
    const typed = field.value.trim();
    const name = this.known.has(typed) ? typed : [...this.known].find((each) => each.toLowerCase() === typed.toLowerCase());
    if (!name) throw new Error(`no channel is called "${typed}"`);
    if (this.channels.length >= MOST_CHANNELS) throw new Error(`a trend holds ${MOST_CHANNELS} channels at most`);
    field.value = "";
    go({ channel: [...new Set([...this.channels, name])] });
  }

  enterSpan() {
    const [since, until] = [timeFrom(this.fields.since.value), this.fields.until.value.trim() ? timeFrom(this.fields.until.value, true) : null];
    if (until !== null && until <= since) throw new Error("the span must end after it begins");
    this.typed = false;
    go(to.span(since, until));
  }

  // Moves each end by a share of the span. A span that reaches the present follows it.
  shift(first, last) {
    if (!this.answer) return;
    const { since, until } = this.answer.trend;
    const [from, end] = [since + first * (until - since), until + last * (until - since)];
    go(end >= this.now ? to.span(null, null, Math.ceil(end - from)) : to.span(from, end));
  }

  follow(address) {
    const [since, until] = [numberIn(address, "since"), numberIn(address, "until")];
    const last = since !== null || address.get("last") === "all" ? null : (numberIn(address, "last") ?? USUAL_SECONDS);
    const curves = ["measured", "estimated"].find((name) => name === address.get("curves")) ?? "";
    this.typed &&= since === this.since && until === this.until && last === this.last;
    Object.assign(this, { since, until, last, curves, channels: [...new Set(address.getAll("channel"))] });
    Object.assign(this.cursor, { pinned: numberIn(address, "cursor"), hovered: null });
    byId("trend-curves").value = curves;
    const preset = since === null && until === null && String(last ?? "all");
    for (const each of byId("trends").querySelectorAll("[data-last]")) each.ariaPressed = each.dataset.last === preset;
    const wanted = JSON.stringify([this.channels, since, until, last]);
    if (wanted !== this.wanted) Object.assign(this, { wanted, due: 0, settled: null });
    this.draw();
  }

  query({ since, until }) {
    return query([...this.channels.map((name) => ["channel", name]), ...Object.entries({ since, until, points: POINTS })]);
  }

  // The answer is not awaited: a long span must not hold up the alarms.
  async refresh(health) {
    this.now = health.time;
    const news = this.until !== null && this.until < health.time ? `${health.seq}` : `${health.seq} ${health.time}`;
    if (!this.channels.length || this.loading || news === this.settled || performance.now() < this.due || this.cursor.pressed) return;
    const { wanted } = this;
    const [started, end] = [performance.now(), this.until ?? health.time];
    this.loading = this.load(this.last !== null && end !== null ? end - this.last : this.since).then(
      (answer) => ({ answer, trouble: null, settled: news }),
      (error) => ({ answer: null, trouble: error.message }),
    );
    this.loading.then((outcome) => {
      this.loading = null;
      if (wanted !== this.wanted) return;
      // A slow query is repeated seldom, so that a console left open costs central little.
      Object.assign(this, outcome, { due: performance.now() + Math.max(REFRESH_MS, 20 * (performance.now() - started)) });
      this.draw();
    });
  }

  async load(since) {
    const trend = await read(`v1/trends?${this.query({ since, until: this.until })}`);
    if (!(trend.until > trend.since)) throw new Error("nothing has been kept yet");
    const { faults, next } = await read(`v1/history?${query(Object.entries({ since: trend.since, until: trend.until, limit: MOST_MARKERS }))}`);
    const spans = faults.flatMap((fault) => fault.spans.map((span) => ({ ...fault, ...span })));
    return { trend, faults: spans.filter((span) => span.vetted_at <= trend.until && (span.cleared_at ?? Infinity) >= trend.since), more: next !== null };
  }

  draw() {
    if (byId("trends").hidden) return;
    if (!this.channels.length) Object.assign(this, { answer: null, trouble: null });
    const { answer, frame } = this;
    byId("trend-export").disabled = !answer;
    this.cursor.plot = answer && new TrendPlot(answer.trend, answer.faults, this.curves, frame.clientWidth, frame.clientHeight - 4);
    const waiting = this.channels.length ? "Loading…" : "Add a channel above, or follow a Trend link from a part or a fault.";
    frame.replaceChildren(this.cursor.plot?.svg ?? quiet(this.trouble ? `Nothing can be drawn: ${this.trouble}.` : waiting));
    if (answer && !this.typed) {
      setField(this.fields.since, moment(answer.trend.since));
      setField(this.fields.until, this.until === null ? "" : moment(this.until));
    }
    setText(byId("trend-note"), answer ? note(answer) : "");
    this.readOut();
  }

  readOut() {
    const { index, time, plot } = this.cursor;
    plot?.showCursor(time);
    byId("trend-diagram").disabled = time === undefined;
    setText(byId("trend-diagram"), `Diagram at ${time === undefined ? "the cursor" : moment(time)}`);
    const row = (name, number) => {
      const { unit, ...curves } = plot?.trend.channels.find((each) => each.name === name) ?? {};
      const at = index < 0 ? Math.max(...["measured", "estimated"].map((key) => curves[key]?.findLastIndex((value) => value !== null) ?? -1)) : index;
      const value = (key) => reading(curves[key]?.[at], unit, 5);
      const remove = Object.assign(button("✕", () => go({ channel: this.channels.filter((each) => each !== name) }), "link"), { ariaLabel: `Remove ${name}` });
      return [inked(element("span", { className: "swatch" }, name), number), ...["measured", "low", "high", "estimated"].map(value), remove];
    };
    const headings = [index < 0 ? "Latest in the span" : "At the cursor", "Measured (solid)", "Lowest", "Highest", "Estimated (dashed)", ""];
    show(byId("trend-values"), this.channels.length > 0 && table(headings, this.channels.map(row)));
  }
}

function note({ trend: { since, step, kept, channels }, more }) {
  const empty = channels.every(({ measured, estimated }) => [...measured, ...estimated].every((value) => value === null));
  return [
    empty ? "Nothing is kept of these channels in this span." : HOW,
    !empty && `Each point covers ${duration(step)}; shading spans the lowest to the highest reading in it.`,
    kept.since > since && `The archive begins at ${moment(kept.since)}.`,
    more && `Only the newest ${MOST_MARKERS} faults and suspicions were searched for markers.`,
  ].filter(Boolean).join(" ");
}
