// The estimates that tell of wear, worst first.

import { link, to } from "./address.js";
import { read } from "./api.js";
import { byId, element, parse, quiet, show } from "./dom.js";

const REST_MS = 2000;
const WHAT = "Slow changes that the sensors determine, worst first. A name leads to its trend.";
const NONE = "No estimate of wear is well determined yet. That takes some time under a changing load.";

export const wear = {
  due: 0,
  loading: false,

  // The answer is not awaited: reading months of trends must not hold up the alarms.
  async refresh() {
    if (this.loading || performance.now() < this.due) return;
    const started = performance.now();
    this.loading = true;
    read("console/wear")
      .then(({ cards }) => show(byId("wear"), quiet(cards.length ? WHAT : NONE), element("div", { className: "cards" }, ...cards.map(card))))
      .catch((error) => show(byId("wear"), quiet(`Nothing can be shown: ${error.message}.`)))
      .finally(() => Object.assign(this, { loading: false, due: performance.now() + Math.max(REST_MS, 20 * (performance.now() - started)) }));
  },
};

function card([name, timeToLimit, content]) {
  const className = timeToLimit === null ? "" : timeToLimit ? "wearing" : "worn";
  return element("section", { className }, element("h2", {}, link(name, { ...to.trend([name]), last: "all" })), ...content.map(parse));
}
