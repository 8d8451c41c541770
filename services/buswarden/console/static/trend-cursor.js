// Pointing at a trend: hovering reads it, a click pins the cursor, and a drag zooms.

import { go, to } from "./address.js";

const DRAG_FROM = 6;

export class TrendCursor {
  plot = null;
  pinned = null;
  hovered = null;
  pressed = null;

  constructor(frame, onMove) {
    this.onMove = onMove;
    frame.onpointerdown = (event) => (this.pressed = event.button || !this.plot ? null : event);
    frame.onpointermove = (event) => this.move(event);
    frame.onpointerleave = () => this.hover(null);
    frame.onkeydown = (event) => this.press(event);
    addEventListener("pointerup", (event) => this.release(event));
    addEventListener("pointercancel", () => this.release(null));
  }

  // Of the point that is nearest to the cursor; -1 with no cursor.
  get index() {
    const [time, trend] = [this.hovered ?? this.pinned, this.plot?.trend];
    if (time === null || !trend?.time.length || time < trend.since - trend.step || time > trend.until) return -1;
    return trend.time.reduce((best, each, index) => (Math.abs(each - time) < Math.abs(trend.time[best] - time) ? index : best), 0);
  }

  get time() {
    return this.plot?.trend.time[this.index];
  }

  hover(time) {
    this.hovered = time;
    this.onMove();
  }

  move(event) {
    if (!this.plot) return;
    this.hover(this.plot.timeAt(event.clientX));
    if (this.pressed) this.plot.select(this.plot.timeAt(this.pressed.clientX), this.hovered);
  }

  release(event) {
    const { pressed, plot } = this;
    this.pressed = null;
    if (!pressed || !plot) return;
    plot.select(0, 0);
    if (!event) return;
    const [from, until] = [pressed, event].map((each) => plot.timeAt(each.clientX)).sort((a, b) => a - b);
    const fault = pressed.target.closest(".marker")?.dataset.fault;
    if (Math.abs(event.clientX - pressed.clientX) > DRAG_FROM && until > from) go(to.span(from, Math.max(until, from + 0.01)));
    else if (fault) go(to.fault(fault));
    else {
      this.hovered = until;
      this.pin(this.time);
    }
  }

  pin(time) {
    if (time !== undefined) go({ cursor: time }, { replace: true });
  }

  press(event) {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (event.key === "Enter" && this.time !== undefined) go(to.moment(this.time));
    if (!step || !this.plot || event.altKey) return;
    event.preventDefault();
    const { time } = this.plot.trend;
    const next = this.index < 0 ? time.length - 1 : this.index + step * (event.shiftKey ? 20 : 1);
    this.hovered = null;
    this.pin(time[Math.min(Math.max(next, 0), time.length - 1)]);
  }
}
