// The diagram as it was at an earlier moment. The header and the fault list stay live meanwhile.

import { go, link, to } from "./address.js";
import { query, read } from "./api.js";
import { attempt } from "./dialogs.js";
import { byId, element, quiet, setField, setText, show, table } from "./dom.js";
import { MOST_CHANNELS } from "./trends.js";
import { duration, moment, reading, term, timeFrom } from "./words.js";

const BLANK = { paint: {}, marks: '<g class="marks"></g>' };
const NAMED_FAULTS = 5;
const TREND_SECONDS = 300;

export class Past {
  time = null;
  picture = null;
  step = 1;

  constructor(repaint) {
    this.repaint = repaint;
    byId("past-live").onclick = () => go({ at: null });
    byId("past-earlier").onclick = () => go(to.moment(this.time - this.step));
    byId("past-later").onclick = () => go(to.moment(this.time + this.step));
    byId("past-time").onchange = (event) => attempt(() => go(to.moment(timeFrom(event.target.value))));
  }

  // The picture and the words that say when it is from always change together.
  async follow(time) {
    if (time === this.time) return;
    this.time = time;
    const picture = time === null ? null : await read(`console/picture?at=${encodeURIComponent(time)}`).catch((error) => ({ ...BLANK, error }));
    if (time !== this.time) return;
    this.picture = picture;
    document.body.classList.toggle("in-past", picture !== null);
    byId("past").hidden = picture === null;
    if (picture) this.describe(picture);
    this.repaint();
  }

  describe({ at, headline, faults, error }) {
    this.step = at?.step ?? this.step;
    setText(byId("past-title"), `THE PAST: ${moment(this.time)}`);
    setText(byId("past-earlier"), `◀ ${duration(this.step)}`);
    setText(byId("past-later"), `${duration(this.step)} ▶`);
    setField(byId("past-time"), moment(this.time));
    if (error) return show(byId("past-story"), element("span", {}, `Nothing can be shown: ${error.message}.`));
    const named = faults.slice(0, NAMED_FAULTS).map((fault) => link(`${fault.id} ${term(fault.kind)}`, to.fault(fault.id)));
    const more = faults.length > NAMED_FAULTS && `and ${faults.length - NAMED_FAULTS} more`;
    const readings = moment(at.time) !== moment(this.time) && `Readings are from ${moment(at.time)}, the nearest kept.`;
    const lines = [readings, `State ${readings ? "in those readings" : "then"}: ${headline.label}.`, faults.length ? "Faults then:" : "No fault was active."];
    show(byId("past-story"), ...[...lines, ...named, more].filter(Boolean).map((each) => element("span", {}, each)));
  }
}

// A part's channels at that moment, in place of its live panel.
export class PastPartView {
  answer = null;

  constructor(part, time) {
    this.part = part;
    this.time = time;
    this.names = part.channels.slice(0, MOST_CHANNELS);
  }

  async fetch() {
    const wanted = [...this.names.map((name) => ["channel", name]), ["since", this.time], ["until", this.time]];
    this.answer ??= await read(`v1/trends?${query(wanted)}`);
    return this.answer;
  }

  render({ channels, step }) {
    setText(byId("detail-title"), `${this.part.name} at ${moment(this.time)}`);
    const trend = (name) => link(name, to.trend([name], this.time - TREND_SECONDS, this.time + TREND_SECONDS));
    const rows = channels.map(({ name, unit, measured, estimated }) => [trend(name), reading(measured[0], unit), reading(estimated[0], unit)]);
    const note = rows.length ? `Each value is the mean over ${duration(step)}.` : "This part has no channels of its own.";
    show(byId("detail-body"), rows.length > 0 && table(["Channel", "Measured", "Estimated"], rows), quiet(note));
  }
}
