// Finding a part by its name, or by a load or channel on it.

import { go, to } from "./address.js";
import { byId, element } from "./dom.js";

const MOST_MATCHES = 12;

export class Search {
  constructor() {
    this.entries = [];
    this.matches = [];
    this.current = 0;
    this.field = byId("search");
    this.field.oninput = () => this.find();
    this.field.onblur = () => this.list([]);
    this.field.onkeydown = (event) => this.press(event);
  }

  index(parts) {
    const owners = new Map(parts.map((part) => [part.name, part.name]));
    for (const part of parts) for (const alias of part.aliases) if (!owners.has(alias)) owners.set(alias, part.name);
    this.entries = [...owners].map(([name, part]) => ({ name, part, folded: name.toLowerCase() }));
  }

  find() {
    const wanted = this.field.value.trim().toLowerCase();
    const found = wanted ? this.entries.filter((entry) => entry.folded.includes(wanted)) : [];
    this.list(found.sort((a, b) => a.name.length - b.name.length).slice(0, MOST_MATCHES));
    if (wanted && !found.length) {
      byId("matches").append(element("li", { className: "quiet" }, "No part or channel has that name"));
      byId("matches").hidden = false;
    }
  }

  list(matches, current = 0) {
    Object.assign(this, { matches, current });
    const option = (match, index) =>
      element(
        "li",
        { id: `match-${index}`, role: "option", ariaSelected: index === current, onmousedown: () => this.pick(match) },
        match.name,
      );
    byId("matches").replaceChildren(...matches.map(option));
    byId("matches").hidden = !matches.length;
    this.field.ariaExpanded = matches.length > 0;
    this.field.setAttribute("aria-activedescendant", matches.length ? `match-${current}` : "");
  }

  press(event) {
    const [step, total] = [{ ArrowDown: 1, ArrowUp: -1 }[event.key], this.matches.length];
    if (!total || !(step || event.key === "Enter")) return;
    event.preventDefault();
    if (step) this.list(this.matches, (this.current + step + total) % total);
    else this.pick(this.matches[this.current]);
  }

  pick(match) {
    this.field.value = "";
    this.list([]);
    go({ tab: null, ...to.part(match.part) });
    byId("viewport").focus();
  }
}
