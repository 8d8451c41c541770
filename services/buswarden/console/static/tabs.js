// The views that share the main area.

import { go, to } from "./address.js";
import { byId } from "./dom.js";

export class Tabs {
  constructor() {
    this.tabs = [...byId("views").children];
    this.tabs.forEach((tab, index) => {
      tab.onclick = () => go(to.tab(panelOf(tab)));
      tab.onkeydown = (event) => {
        const step = { ArrowRight: 1, ArrowLeft: -1 }[event.key];
        if (!step) return;
        const next = this.tabs.at((index + step) % this.tabs.length);
        next.focus();
        next.click();
      };
    });
  }

  select(wanted) {
    const panel = this.tabs.map(panelOf).includes(wanted) ? wanted : "system";
    this.current = panel;
    for (const tab of this.tabs) {
      const chosen = panelOf(tab) === panel;
      Object.assign(tab, { ariaSelected: chosen, tabIndex: chosen ? 0 : -1 });
      byId(panelOf(tab)).hidden = !chosen;
    }
    for (const id of ["zoom-in", "zoom-out", "zoom-fit"]) byId(id).hidden = panel !== "system";
  }
}

const panelOf = (tab) => tab.getAttribute("aria-controls");
