// What the side panel shows while nothing is chosen: the grounds for the operating state.

import { read } from "./api.js";
import { byId, element, quiet, setText, show } from "./dom.js";
import { count, term } from "./words.js";

const NAMED_LOADS = 12;
const NAMED_PLACES = 3;

export class Overview {
  constructor(plant) {
    this.plant = plant;
    this.blindSpots = [];
  }

  async fetch(snapshot) {
    // Not awaited: a large system takes a while to analyse, and the faults must not wait for that.
    this.asked ??= this.askForBlindSpots();
    return { ...snapshot, blindSpots: this.blindSpots };
  }

  async askForBlindSpots() {
    try {
      this.blindSpots = (await read("console/blind-spots")).blind_spots;
    } catch {
      this.asked = null;
    }
  }

  render({ operating, meaning, startup, unchecked, unobservable, blindSpots }) {
    setText(byId("detail-title"), "Overview");
    const exposure = ({ part, loads, recoverable }) =>
      `Losing ${part} would drop ${count(loads.length, "load")}${recoverable ? ", until switched to another feed" : ", with no other feed to switch to"}`;
    show(
      byId("detail-body"),
      quiet(`Choose a fault for its evidence, or a part for its readings${this.plant.state ? " and for ways to break it" : ""}.`),
      meaning && element("p", {}, element("b", {}, term(operating.state).toUpperCase()), ` means that ${meaning}.`),
      list("Limits exceeded", operating.violations),
      list("Loads cut off", abridged(operating.lost)),
      list("Loads switched off", abridged(operating.switched_off ?? [])),
      list("Single failures that would now drop loads", operating.exposures.map(exposure)),
      list("Time to empty at the present draw", Object.entries(operating.time_to_empty ?? {}).map(lasting)),
      list("Demand on each set of joined supplies", (operating.supply ?? []).filter((area) => area.demand !== null && area.capacity !== null).map(supply)),
      list("Start-up check", startup),
      list("What diagnosis cannot see", [
        ...(unchecked ? [`${count(unchecked, "channel")} that no other sensor is cross-checking`] : []),
        ...(unobservable ? [`${count(unobservable, "channel")} that cannot be estimated`] : []),
        ...blindSpots.map(blindSpot),
      ]),
      element("div", {}, ...this.plant.repairButtons(() => true, true)),
    );
  }
}

function abridged(loads) {
  return loads.length > NAMED_LOADS ? [...loads.slice(0, NAMED_LOADS), `and ${loads.length - NAMED_LOADS} more`] : loads;
}

function some(names) {
  const more = names.length - NAMED_PLACES;
  return names.slice(0, NAMED_PLACES).join(", ") + (more > 0 ? ` and ${more} more` : "");
}

function blindSpot({ kind, reason, locations }) {
  return `${term(kind)} at ${some(locations)}: ${reason}`;
}

function lasting([battery, seconds]) {
  return `${battery}: ${seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`}`;
}

function supply({ supplies, demand, capacity }) {
  return `${some(supplies)}: ${demand.toFixed(0)} W of the ${capacity.toFixed(0)} W available`;
}

function list(heading, items) {
  const entries = items.map((item) => element("li", {}, item));
  return items.length > 0 && element("section", {}, element("h3", {}, heading), element("ul", {}, ...entries));
}
