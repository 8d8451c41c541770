// Channels against time, in one pane for each unit of measure, with the faults above them.

import { shape } from "./dom.js";
import { date, figure, isDate, moment, term } from "./words.js";

const [LEFT, RIGHT, AXIS, GAP, LANE] = [58, 14, 22, 20, 15];
const [LOWEST_PANE, MOST_LANES, PIXELS_A_TIME, PIXELS_A_VALUE] = [90, 4, 110, 45];
const CLOCK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
const [DAY, LETTER] = [86400, 6.7];
const BRIDGED_GAPS = 3;

// Hues a golden angle apart stay distinct however many there are.
export function inked(node, index) {
  node.style.setProperty("--ink", `oklch(var(--ink-lightness) 0.16 ${(255 + 137.5 * index) % 360})`);
  return node;
}

export class TrendPlot {
  // `curves` is "measured" or "estimated" to draw only those.
  constructor(trend, faults, curves, width, height) {
    this.trend = trend;
    this.curves = curves;
    this.right = width - RIGHT;
    const panes = new Map();
    trend.channels.forEach((channel, index) => {
      // Flags and gauges have no unit, and no scale in common.
      const title = channel.unit || channel.name;
      panes.set(title, [...(panes.get(title) ?? []), { ...channel, index }]);
    });
    const lanes = this.lanes(faults);
    const top = LANE * Math.max(0, ...lanes.map(({ lane }) => lane + 1));
    const each = Math.max((height - top - AXIS) / panes.size, LOWEST_PANE);
    this.top = top;
    this.bottom = top + each * panes.size;
    this.cursor = shape("path", { class: "cursor" });
    this.selection = shape("rect", { class: "selection", y: top, height: this.bottom - top });
    this.svg = shape(
      "svg",
      { width, height: this.bottom + AXIS, "aria-hidden": true },
      ...[...panes].map(([title, channels], row) => this.pane(title, channels, top + row * each + GAP, top + (row + 1) * each)),
      ...this.timeTicks().map(([time, text]) => shape("text", { x: this.x(time), y: this.bottom + 15, "text-anchor": "middle" }, text)),
      ...lanes.map((each) => this.marker(each)),
      this.selection,
      this.cursor,
    );
  }

  x(time) {
    const { since, until } = this.trend;
    return LEFT + Math.min(Math.max((time - since) / (until - since), 0), 1) * (this.right - LEFT);
  }

  timeAt(clientX) {
    const { since, until } = this.trend;
    const share = (clientX - this.svg.getBoundingClientRect().left - LEFT) / (this.right - LEFT);
    return since + Math.min(Math.max(share, 0), 1) * (until - since);
  }

  showCursor(time) {
    this.cursor.setAttribute("d", time === undefined ? "" : `M${this.x(time)},${this.top}V${this.bottom}`);
  }

  select(from, until) {
    const [left, right] = [this.x(Math.min(from, until)), this.x(Math.max(from, until))];
    this.selection.setAttribute("x", left);
    this.selection.setAttribute("width", right - left);
  }

  timeTicks() {
    const { since, until } = this.trend;
    const rough = Math.max(((until - since) * PIXELS_A_TIME) / (this.right - LEFT), isDate(since) ? 1 : 0);
    const step = isDate(since) ? (CLOCK_STEPS.find((each) => each >= rough) ?? DAY * roundStep(rough / DAY)) : roundStep(rough);
    const [first, last] = step >= DAY ? [0, 10] : [until - since > DAY ? 5 : 11, step < 60 ? 19 : 16];
    const fitting = multiples(step, since, until).filter((time) => this.x(time) < this.right - 25);
    return fitting.map((time) => [time, isDate(time) ? date(time).slice(first, last) : moment(time)]);
  }

  pane(title, channels, top, bottom) {
    const drawn = ["measured", "estimated"].filter((name) => !this.curves || name === this.curves);
    const spanned = drawn.includes("measured") ? [...drawn, "low", "high"] : drawn;
    const [low, high] = bounds(channels.flatMap((channel) => spanned.flatMap((name) => channel[name])));
    const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
    const point = (index, values) => `${this.x(this.trend.time[index]).toFixed(1)},${y(values[index]).toFixed(1)}`;
    const line = (values) => runs(values).map((run) => `M${run.map((index) => point(index, values)).join("L")}`);
    // A stroke of no length shows a lone sample as a dot.
    const dots = (values) => runs(values).flatMap((run) => (run.length > 1 ? [] : [`M${point(run[0], values)}h0`]));
    const band = ({ low, high }) => runs(low).map((run) => `M${[...run.map((i) => point(i, low)), ...run.toReversed().map((i) => point(i, high))].join("L")}z`);
    const paths = (channel) => [
      ...(drawn.includes("measured") ? [shape("path", { class: "band", d: band(channel).join("") })] : []),
      ...drawn.map((name) => shape("path", { class: `trace ${name}`, d: line(channel[name]).join("") })),
      ...drawn.map((name) => shape("path", { class: "dots", d: dots(channel[name]).join("") })),
    ];
    const levels = multiples(roundStep(((high - low) * PIXELS_A_VALUE) / (bottom - top) / 1.5), low, high);
    const grid = [...levels.map((level) => `M${LEFT},${y(level)}H${this.right}`), ...this.timeTicks().map(([time]) => `M${this.x(time)},${top}V${bottom}`)];
    return shape(
      "g",
      { class: "pane" },
      shape("rect", { class: "ground", x: LEFT, y: top, width: this.right - LEFT, height: bottom - top }),
      shape("path", { class: "grid", d: grid.join("") }),
      shape("text", { class: "title", x: LEFT, y: top - 5 }, title),
      ...levels.map((level) => shape("text", { x: LEFT - 5, y: y(level) + 4, "text-anchor": "end" }, figure(level, 7))),
      ...channels.map((channel) => inked(shape("g", {}, ...paths(channel)), channel.index)),
    );
  }

  // Each fault takes the first lane with room for its bar and its label. With none, it goes unlabelled.
  lanes(faults) {
    const ends = [];
    return faults.toSorted((a, b) => a.vetted_at - b.vetted_at).map((fault) => {
      const [left, right] = [this.x(fault.vetted_at), this.x(fault.cleared_at ?? Infinity)];
      const label = `${fault.id} ${term(fault.kind)}`;
      const labelAt = left + LETTER * label.length < this.right ? left + 4 : Math.max(left - 4 - LETTER * label.length, 0);
      const lane = [...ends, -Infinity].findIndex((end) => end < Math.min(left, labelAt));
      if (lane >= MOST_LANES) return { fault, left, right, lane: MOST_LANES, label: "", labelAt };
      ends[lane] = Math.max(right, labelAt + LETTER * label.length);
      return { fault, left, right, lane, label, labelAt };
    });
  }

  marker({ fault, left, right, lane, label, labelAt }) {
    const ending = fault.cleared_at === null ? "still active" : `cleared ${moment(fault.cleared_at)}`;
    return shape(
      "g",
      { class: `marker ${fault.severity}`, "data-fault": fault.id },
      shape("title", {}, `${fault.id} ${term(fault.kind)} at ${fault.location}: vetted ${moment(fault.vetted_at)}, ${ending}`),
      shape("rect", { x: left, y: lane * LANE, width: Math.max(right - left, 3), height: LANE - 2 }),
      shape("path", { d: fault.vetted_at < this.trend.since ? "" : `M${left},${lane * LANE}V${this.bottom}` }),
      shape("text", { x: labelAt, y: lane * LANE + 10.5 }, label),
    );
  }
}

function bounds(values) {
  const known = values.filter((value) => value !== null);
  if (!known.length) return [0, 1];
  const [low, high] = [known.reduce((a, b) => Math.min(a, b)), known.reduce((a, b) => Math.max(a, b))];
  const room = high - low > 1e-6 * Math.abs(high) ? 0.06 * (high - low) : Math.max(0.01 * Math.abs(high), 0.5);
  return [low - room, high + room];
}

const roundStep = (rough) => [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(rough))).find((step) => step >= rough);

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
}

// The indices of each stretch that has no gap. A slow sensor's usual pause between samples is none.
function runs(values) {
  const known = values.flatMap((value, index) => (value === null ? [] : [index]));
  const pauses = known.slice(1).map((index, at) => index - known[at]).sort((a, b) => a - b);
  const longest = pauses.length > 1 ? BRIDGED_GAPS * pauses[(pauses.length - 1) >> 1] : 1;
  const found = [];
  known.forEach((index, at) => {
    if (at && index - known[at - 1] <= longest) found.at(-1).push(index);
    else found.push([index]);
  });
  return found;
}
