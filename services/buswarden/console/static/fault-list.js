// The active faults, and the cleared ones that nobody has acknowledged.

import { go, to } from "./address.js";
import { write } from "./api.js";
import { sign } from "./dialogs.js";
import { button, byId, element, quiet, setText, show } from "./dom.js";
import { briefMoment, count, term } from "./words.js";

const REPAIRS = { checking: "repair being checked", refuted: "REPAIR REFUTED", untested: "repair untested" };

const isActive = (fault) => fault.status === "active";
export const isShelved = (fault) => isActive(fault) && fault.shelf !== null;
// The gravest first. Each mark outweighs those after it.
const marks = (fault) => [isShelved(fault), fault.acknowledged, fault.severity !== "critical", !isActive(fault)];
const weight = (fault) => marks(fault).reduce((sum, mark) => 2 * sum + Number(mark), 0);

export function showFaults({ faults, cleared, more_cleared: more, seq }, now, chosen) {
  const focused = document.activeElement.closest("#faults button")?.getAttribute("value");
  const ordered = [...faults, ...cleared].sort((a, b) => weight(a) - weight(b) || b.vetted_at - a.vetted_at);
  const items = ordered.map((fault) => entry(fault, now, fault.id === chosen));
  if (!items.length) items.push(quiet("No fault is active, and none waits to be acknowledged."));
  if (more) items.push(quiet(`${count(more, "more cleared fault")} to acknowledge; History has them.`));
  show(byId("faults"), ...items.map((item) => element("li", {}, item)));
  if (focused) [...byId("faults").querySelectorAll("button")].find((each) => each.value === focused)?.focus();

  const unseen = ordered.filter((fault) => !fault.acknowledged).length + more;
  setText(byId("fault-count"), ordered.length ? `${count(faults.length, "active fault")}\n${unseen} unacknowledged` : "Faults");
  Object.assign(byId("acknowledge-all"), { hidden: !unseen, onclick: () => acknowledgeAll(unseen, seq) });
}

// With `seq`, a fault that comes while the dialog is open is not acknowledged unseen.
function acknowledgeAll(unseen, seq) {
  sign(`Acknowledge ${count(unseen, "fault")}`, (remark) => write("POST", "v1/faults/acknowledge", { ...remark, seq }, 0), "Acknowledged");
}

function entry(fault, now, chosen) {
  const handling = isShelved(fault) ? "shelved" : fault.acknowledged ? "acknowledged" : "new";
  const [vetted, cleared] = [briefMoment(fault.vetted_at, now), briefMoment(fault.cleared_at, now)];
  const repair = (isActive(fault) || fault.repair?.outcome === "untested") && REPAIRS[fault.repair?.outcome];
  const extent = [fault.heat > 0 && `${fault.heat} W of heat`, fault.duty >= 0 && `present ${Math.round(100 * fault.duty)}% of the time`].filter(Boolean);
  const made = button("", () => go(to.fault(fault.id)), `${fault.severity} ${handling} ${isActive(fault) ? "" : "over"}`);
  made.replaceChildren(
    element("b", {}, `${fault.id} ${term(fault.kind)}${fault.occurrences > 1 ? ` ×${fault.occurrences}` : ""}`),
    element("span", { className: "grade" }, fault.severity),
    element("span", { className: "where" }, fault.location),
    element("span", { className: "when" }, isActive(fault) ? `since ${vetted}` : `${vetted}, cleared ${cleared}`),
    element("span", { className: "handling" }, handling),
    ...(extent.length ? [element("span", { className: "extent" }, extent.join(", "))] : []),
    ...(repair ? [element("span", { className: `repair ${fault.repair.outcome}` }, repair)] : []),
  );
  return Object.assign(made, { value: fault.id, ariaCurrent: chosen });
}
