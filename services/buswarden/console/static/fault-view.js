// One fault: its evidence, and what an operator can do about it.

import { link, to } from "./address.js";
import { download, read, write } from "./api.js";
import { attempt, sign } from "./dialogs.js";
import { button, byId, element, parse, quiet, setText, show } from "./dom.js";
import { date, moment, term } from "./words.js";

const REPAIRS = {
  checking: "central is checking",
  confirmed: "the data confirm it",
  refuted: "REFUTED: the data still show the fault",
  untested: "UNTESTED: no data could show it, so it is looked for again when they can",
};
const ACCEPTING = "The fault clears, and the same behaviour raises nothing again; a worse one does. This cannot be undone.";
const MARGIN_SECONDS = 120;
const MOST_LISTED = 10;

export class FaultView {
  constructor(id, plant, onLocated) {
    this.faultId = id;
    this.plant = plant;
    this.onLocated = onLocated;
    this.path = encodeURIComponent(id);
    this.latest = false;
  }

  fetch() {
    return read(`console/faults/${this.path}?latest=${this.latest}`);
  }

  render({ fault, part, channels, sections }) {
    if (part !== this.part) this.onLocated(part);
    this.part = part;
    setText(byId("detail-title"), `${fault.id} ${term(fault.kind)}${fault.status === "active" ? "" : ` (${fault.status})`}`);
    const suspects = [fault.location, ...fault.alternatives.map((each) => each.location)];
    const repairs = this.plant.repairButtons((injected) => suspects.includes(injected.seen_at));
    const until = fault.cleared_at === null ? null : fault.cleared_at + MARGIN_SECONDS;
    const links = [
      link(`Diagram when it was ${fault.vetted_at === null ? "detected" : "vetted"}`, to.moment(fault.vetted_at ?? fault.detected_at)),
      channels.length > 0 && link("Trend", to.trend(channels, (fault.spans[0] ?? fault).detected_at - MARGIN_SECONDS, until)),
    ];
    const row = (className, items) => element("div", { className }, ...items);
    show(byId("detail-controls"), row("row", this.actions(fault)), ...repairs, row("row links", links));

    const span = button(this.latest ? "Plot how it began" : "Plot the latest readings", () => {
      this.latest = !this.latest;
    });
    const save = () => attempt(() => download(`v1/faults/${this.path}/recording.csv`, `${fault.id}.csv`));
    const more = row("row", [span, fault.vetted_at !== null && button("Save as a recording", save)]);
    const [sentence, ...rest] = sections.map(parse);
    for (const target of rest.flatMap((section) => [...section.querySelectorAll("[data-target]")])) {
      target.replaceWith(link(target.textContent, { ...to.tab("system"), ...to.part(target.textContent) }));
    }
    show(byId("detail-body"), sentence, element("div", {}, ...signatures(fault)), ...rest, more);
  }

  actions(fault) {
    const offer = (label, route, done, className) => button(label, () => this.act(label, route, done), className);
    const active = fault.status === "active";
    return [
      !fault.acknowledged && fault.vetted_at !== null && offer("Acknowledge", "acknowledge", "acknowledged", "primary"),
      active && (fault.shelf ? offer("Unshelve", "unshelve", "no longer shelved") : offer("Shelve", "shelve", "shelved")),
      active && offer("Mark repaired", "repaired", "marked repaired; central is checking that"),
      active && offer("This is normal", "accept", "accepted as normal"),
    ];
  }

  async act(label, route, done) {
    const send = (remark) => write("POST", `v1/faults/${this.path}/${route}`, remark);
    await sign(`${label}: ${this.faultId}`, send, `${this.faultId} is ${done}`, { timed: route === "shelve", caution: route === "accept" ? ACCEPTING : "" });
    byId("detail").focus();
  }
}

function signatures({ acknowledgement, acknowledgements, spans, shelf, repair, acceptance }) {
  const line = (what, { by, at, comment }) => quiet(`${what} by ${by} at ${date(at)}${comment ? `: ${comment}` : ""}`);
  const stands = ({ at }) => acknowledgement && at >= acknowledgement.at;
  return [
    ...spans.slice(-MOST_LISTED, -1).map((span) => quiet(`Also active from ${moment(span.vetted_at)} to ${moment(span.cleared_at)}`)),
    ...acknowledgements.slice(-MOST_LISTED).map((each) => line(stands(each) ? "Acknowledged" : "Acknowledged before it returned or worsened,", each)),
    shelf && line(`Shelved until ${date(shelf.until)},`, shelf),
    repair && line(`Marked repaired (${REPAIRS[repair.outcome]})`, repair),
    acceptance && line("Accepted as normal", acceptance),
  ];
}
