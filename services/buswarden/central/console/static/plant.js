// The simulated plant, where there is one.

import { read, write } from "./api.js";
import { attempt } from "./dialogs.js";
import { button, byId, element, setText } from "./dom.js";
import { term } from "./words.js";

const PATIENCE_MS = 2000;

export class Plant {
  constructor() {
    this.state = null;
    byId("repair-all").onclick = () => this.order("DELETE", "faults", undefined, "Repaired everything");
    byId("sun").onclick = () =>
      this.order("POST", "sun", { light: this.sunny ? 0 : 1 }, this.sunny ? "Entering eclipse" : "Leaving eclipse");
  }

  get sunny() {
    return this.state.sun > 0.5;
  }

  async refresh(online) {
    this.state = online ? await read("v1/plant", PATIENCE_MS).catch(() => this.state) : null;
    byId("plant").hidden = !this.state;
    if (!this.state) return;
    setText(byId("injected"), `Simulated plant: ${this.state.faults.length} injected`);
    setText(byId("sun"), this.sunny ? "Enter eclipse" : "Leave eclipse");
  }

  inject(fault) {
    this.order("POST", "faults", fault, `Injected ${term(fault.kind)} at ${fault.location}`);
  }

  work(target, action) {
    this.order("POST", "commands", { target, action }, `Sent: ${action} ${target}`);
  }

  repairButtons(wanted) {
    return (this.state?.faults ?? []).filter(wanted).map(({ kind, location }) => {
      const query = new URLSearchParams({ kind, location });
      const repair = () => this.order("DELETE", `faults?${query}`, undefined, `Repaired ${location}`);
      const made = Object.assign(button(`Repair the injected ${term(kind)}`, repair), { title: location });
      return element("div", { className: "row" }, made);
    });
  }

  order(method, path, body, success) {
    attempt(async () => (this.state = await write(method, `v1/plant/${path}`, body)), success);
  }
}
