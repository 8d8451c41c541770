// The health of the supervisor itself.

import { read } from "./api.js";
import { byId, element, quiet, show, table } from "./dom.js";
import { count, duration, term } from "./words.js";

const MOST_ROWS = 15;
const DETAILS = {
  commands: "commands carried out",
  refused: "messages refused",
  undone: "probes undone without central",
  switched: "switched for a probe",
  shed: "messages dropped to keep up",
  speed: "simulated seconds a second",
  driver_trouble: "trouble with the hardware",
  memory_trouble: "trouble with its state file",
};

export const services = {
  async refresh(health, { coverage, meters }) {
    const { units, unheard } = await read("v1/health/units");
    const ages = Object.entries(units).sort(([, a], [, b]) => Math.round(b ?? 1e12) - Math.round(a ?? 1e12));
    const heard = ([unit, age]) => [unit, age === null ? bad("never") : `${duration(Math.round(age))} ago`];
    const drops = Object.entries(health.drops).map(([reason, each]) => [
      term(reason),
      String(each.count),
      element("div", {}, ...[each, ...each.others].flatMap(example)),
    ]);
    const awaited = Object.entries(unheard);
    const checked = `${coverage.checked} of ${count(coverage.sensors, "sensor")}`;
    const central = [
      ["Diagnosing fresh data", health.ready ? "yes" : bad("NO")],
      ["Cross-checked", coverage.checked ? checked : bad(checked)],
      ["Frames diagnosed", String(health.frames)],
      ["Messages waiting to be diagnosed", String(health.backlog)],
      ["Probes", health.probe ? "allowed" : "not allowed"],
      ...health.conditions.map(({ name, detail }) => [term(name), bad(detail)]),
    ];
    const cards = [
      card("Telemetry not used", drops.length ? table(["Reason", "Count", "Latest from each place"], drops) : quiet("None.")),
      card("Channels never heard", ...some(awaited, (rows) => table(["Channel", "Awaited on"], rows), "None.")),
      card("How meters report", ...some(meters, bullets, "No meter has been seen to report otherwise than the topology says.")),
      card("Services", table(["Service", "Status", "Details"], Object.entries(health.services).sort().map(service))),
      card("Central", table(["Item", "Now"], central), element("p", {}, link("docs", "API documentation"), " · ", link("metrics", "Metrics"))),
      card("Units, the longest silent first", table(["Unit", "Last heard"], ages.slice(0, MOST_ROWS).map(heard))),
    ];
    show(byId("services"), element("div", { className: "cards" }, ...cards));
  },
};

const bad = (text) => element("span", { className: "bad" }, text);
const link = (href, text) => element("a", { href }, text);
const card = (heading, ...content) => element("section", {}, element("h2", {}, heading), ...content);
const example = ({ topic, latest, payload, expected }) => [element("code", {}, `${topic || latest} ${payload}`), element("p", {}, `Expected ${expected}`)];
const bullets = (lines) => element("ul", {}, ...lines.map((line) => element("li", {}, line)));

function some(items, draw, none) {
  if (!items.length) return [quiet(none)];
  return [draw(items.slice(0, MOST_ROWS)), items.length > MOST_ROWS && quiet(`and ${items.length - MOST_ROWS} more`)];
}

function service([name, { online, ...more }]) {
  const worthSaying = Object.entries(more).filter(([, value]) => value !== null && value.length !== 0);
  const plain = (value) => (typeof value === "object" ? JSON.stringify(value) : String(value));
  const says = worthSaying.map(([key, value]) => `${DETAILS[key] ?? term(key)}: ${[value].flat().map(plain).join(", ")}`);
  return [name, online ? "● online" : bad(online === null ? "? unknown" : "✕ OFFLINE"), says.join("; ").slice(0, 300)];
}
