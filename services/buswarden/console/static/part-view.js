// One part: its readings and, with a simulated plant, the ways to break and work it.

import { link, to } from "./address.js";
import { read } from "./api.js";
import { button, byId, element, parse, setText, show } from "./dom.js";
import { MOST_CHANNELS } from "./trends.js";
import { term } from "./words.js";

const PROFILES = ["abrupt", "incipient", "intermittent"];

export class PartView {
  injections = null;
  form = null;
  repairs = element("div");

  constructor(key, plant) {
    this.key = key;
    this.plant = plant;
  }

  async fetch() {
    if (this.plant.state) this.injections ??= await read(`console/parts/${this.key}/breakage`);
    return read(`console/parts/${this.key}`);
  }

  render({ name, channels, sections }) {
    setText(byId("detail-title"), name);
    const trend = channels.length > 0 && link("Trend of its channels", to.trend(channels.slice(0, MOST_CHANNELS)));
    const body = element("div", {}, element("div", { className: "row links" }, trend), ...sections.map(parse));
    for (const name of body.querySelectorAll("[data-trend]")) name.replaceWith(link(name.textContent, to.trend([name.dataset.trend])));
    show(byId("detail-body"), ...body.children);
    if (!this.injections) return;
    if (!this.form) {
      this.form = this.buildForm();
      byId("detail-controls").replaceChildren(this.form);
    }
    this.form.hidden = !this.plant.state;
    const places = new Set(this.injections.kinds.flatMap((each) => each.locations));
    show(this.repairs, ...this.plant.repairButtons((fault) => places.has(fault.location) || fault.seen_at === name));
  }

  buildForm() {
    const { kinds, actions, target } = this.injections;
    const options = (values, label = (value) => value) => values.map((value) => new Option(label(value), value));
    const kind = element("select", { name: "kind" }, ...options(kinds.map((each) => each.kind), term));
    const where = element("select", { name: "location" });
    const size = element("input", { name: "size", type: "number", step: "any" });
    const profile = element("select", { name: "profile" });
    const labelled = Object.entries({ Fault: kind, At: where, Size: size, Onset: profile }).map(([text, field]) =>
      element("label", {}, text, field),
    );
    kind.onchange = () => {
      const chosen = kinds[kind.selectedIndex];
      where.replaceChildren(...options(chosen.locations));
      profile.replaceChildren(...options(PROFILES.filter((each) => chosen.gradual || each !== "incipient")));
      Object.assign(size, { value: "", placeholder: chosen.usual_size ?? "" });
      size.parentElement.hidden = !chosen.sized;
    };
    kind.onchange();

    const onsubmit = (event) => {
      event.preventDefault();
      const amount = size.value === "" ? null : size.valueAsNumber;
      this.plant.inject({ kind: kind.value, location: where.value, size: amount, profile: profile.value });
    };
    const work = actions.map((action) => button(action[0].toUpperCase() + action.slice(1), () => this.plant.work(target, action)));
    const buttons = element("div", { className: "row" }, element("button", { className: "primary" }, "Break it"), ...work);
    const fields = element("fieldset", {}, element("legend", {}, "Simulated plant"), ...labelled, buttons, this.repairs);
    return element("form", { onsubmit }, fields);
  }
}
