// The header, and whether what is on the screen can be believed.

import { Annunciator } from "./annunciator.js";
import { askForToken } from "./api.js";
import { button, byId, element, setText, show } from "./dom.js";
import { isShelved } from "./fault-list.js";
import { duration, moment } from "./words.js";

// A request that hangs gives no error, so silence itself is timed.
const SILENCE_MS = 6000;
const UNKNOWN = { style: "unknown", label: "unknown" };

export class Status {
  constructor() {
    this.heardAt = performance.now();
    this.health = this.snapshot = this.error = null;
    this.annunciator = new Annunciator();
    setInterval(() => this.render(), 500);
  }

  heard(health, snapshot) {
    Object.assign(this, { health, snapshot, error: null, heardAt: performance.now() });
    this.render();
  }

  failed(error) {
    this.error = error;
    this.render();
  }

  render() {
    const { health, snapshot, error } = this;
    const silence = performance.now() - this.heardAt;
    // A browser slows the timers of a hidden tab, and that is not central's silence.
    const lost = error !== null || (silence > SILENCE_MS && health !== null && !document.hidden);
    const trusted = !lost && (health?.ready === true || health?.played === true);
    const link = error?.status === 401 ? "TOKEN NEEDED" : lost ? "NO CONNECTION" : this.freshness();
    document.body.classList.toggle("lost", lost);
    document.body.classList.toggle("untrusted", !trusted);
    setText(byId("link"), `${trusted ? "●" : "✕"} ${link}`);
    this.banner(lost, silence, link);

    const { style, label } = trusted ? snapshot.headline : UNKNOWN;
    byId("state").className = `state ${style}`;
    setText(byId("state"), label);
    if (!health) return;
    const { headline, faults, cleared } = snapshot;
    const earlier = trusted || headline.style === "unknown" ? "" : `Last known: ${headline.label}. `;
    setText(byId("reason"), earlier + headline.reason);
    byId("state").title = (trusted && snapshot.meaning) || "";
    setText(byId("site"), health.site);
    setText(byId("clock"), moment(health.time));
    const unseen = [...faults, ...cleared].filter((fault) => !fault.acknowledged && !isShelved(fault)).length;
    document.title = `${unseen ? `(${unseen}) ` : ""}${trusted ? label : link} · ${health.site} · buswarden`;
    this.annunciator.update(snapshot, health.site, trusted ? null : link);
  }

  freshness() {
    if (!this.health) return "CONNECTING";
    if (this.health.played) return "ENDED";
    if (this.health.ready) return "LIVE";
    return this.health.time === null ? "NO DATA" : "OLD DATA";
  }

  banner(lost, silence, link) {
    const lines = [];
    if (this.error?.status === 401) {
      lines.push([`${link}: central shows nothing without its token. `, button("Give the token", () => askForToken(""), "primary")]);
    } else if (lost) {
      const cause = this.error?.status ? ` It says: ${this.error.message}.` : "";
      // Read out once: the running count is for the eye only.
      const age = element("span", { ariaHidden: true }, ` Last heard ${duration(Math.round(silence / 1000))} ago.`);
      lines.push([`${link} to central. Nothing below is current.${cause} Trying again.`, this.health && age]);
    } else if (this.health) {
      const prefix = this.health.ready ? "" : `${link}: `;
      lines.push(...this.health.conditions.map((condition) => [prefix + condition.detail]));
      const lacking = this.health.time === null || this.health.conditions.some(({ name }) => name === "channels_unheard");
      const drops = lacking ? Object.values(this.health.drops).filter((each) => each.topic) : [];
      lines.push(...drops.slice(0, 2).map((each) => [`A message on ${each.topic} was not used: ${each.payload.slice(0, 60)} (expected ${each.expected})`]));
    }
    show(byId("banner"), ...lines.map((line) => element("div", {}, ...line)));
    byId("banner").hidden = !lines.length;
  }
}
