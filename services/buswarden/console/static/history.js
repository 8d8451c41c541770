// Past faults and events, a page at a time, newest first.

import { go, link, numberIn, to } from "./address.js";
import { download, query, read } from "./api.js";
import { attempt } from "./dialogs.js";
import { byId, element, quiet, show, table } from "./dom.js";
import { date, moment, term, timeFrom } from "./words.js";

const PAGE = 25;

export class History {
  constructor() {
    this.form = byId("filters");
    this.cursors = [];
    this.next = null;
    this.form.onsubmit = this.form.onchange = (event) => {
      event.preventDefault();
      attempt(() => this.filter());
    };
    byId("older").onclick = () => go({ before: [...this.cursors, this.next] });
    byId("newer").onclick = () => go({ before: this.cursors.slice(0, -1) });
    byId("export").onclick = () =>
      attempt(() => download(`v1/${this.what}.csv?${query(this.filters)}`, `${this.what}.csv`));
  }

  offerKinds(kinds) {
    this.form.elements.kind.length = 1;
    this.form.elements.kind.append(...kinds.map((kind) => new Option(term(kind), kind)));
  }

  filter() {
    const { from, to: until, ...fields } = Object.fromEntries(new FormData(this.form));
    const [first, last] = [from, until].map((text, isEnd) => (String(text).trim() ? timeFrom(text, Boolean(isEnd)) : null));
    if (first !== null && last !== null && last < first) throw new Error("the span must end after it begins");
    go({ ...fields, from: first, to: last, before: null });
  }

  follow(address) {
    const [since, until] = [numberIn(address, "from"), numberIn(address, "to")];
    const named = Object.fromEntries(["status", "kind", "unit"].map((name) => [name, address.get(name)?.trim() || null]));
    this.what = address.get("what") === "events" ? "events" : "history";
    this.filters = Object.entries({ ...named, since, until });
    const fields = { ...named, what: this.what === "events" ? "events" : "", from: since && moment(since), to: until && moment(until) };
    for (const [name, value] of Object.entries(fields)) this.form.elements[name].value = value ?? "";
    this.cursors = address.getAll("before");
    this.seq = null;
  }

  async refresh(health) {
    if (health.seq === this.seq) return;
    this.seq = health.seq;
    await this.load();
  }

  async load() {
    const { cursors } = this;
    const page = Object.entries({ limit: PAGE, order: "newest", before: cursors.at(-1) ?? null });
    const { faults, events, next } = await read(`v1/${this.what}?${query([...this.filters, ...page])}`);
    if (cursors !== this.cursors) return;
    this.next = next;
    byId("older").disabled = next === null;
    byId("newer").disabled = !cursors.length;
    const found = faults ? this.faultTable(faults) : this.eventTable(events);
    show(byId("records"), (faults ?? events).length ? found : quiet("Nothing in the history matches these filters."));
  }

  faultTable(faults) {
    const row = (fault) => [
      link(fault.id, to.fault(fault.id)),
      fault.status + (fault.occurrences > 1 ? ` ×${fault.occurrences}` : ""),
      fault.severity,
      term(fault.kind),
      fault.location,
      moment((fault.spans[0] ?? fault).detected_at),
      moment(fault.cleared_at),
      fault.repair?.outcome ?? "",
      [...fault.acknowledgements.map(signed), ...(fault.acknowledgements.length && !fault.acknowledged ? ["withdrawn since"] : [])].join("; "),
      signed(fault.acceptance),
    ];
    return table(["Fault", "Status", "Severity", "Kind", "Location", "First detected", "Cleared", "Repair", "Acknowledged", "Accepted as normal"], faults.map(row));
  }

  eventTable(events) {
    const row = (event) => [
      String(event.seq),
      element("span", { title: `Stored ${date(event.at)}` }, moment(event.time)),
      term(event.event),
      link(event.fault.id, to.fault(event.fault.id)),
      term(event.fault.kind),
      event.fault.location,
      signed(event.operator) || (event.probe?.note ?? event.note ?? event.fault.summary),
    ];
    return table(["Seq", "Time", "Event", "Fault", "Kind", "Location", "Detail"], events.map(row));
  }
}

const signed = (signature) => (signature ? [signature.by, signature.comment].filter(Boolean).join(": ") : "");
