// Sound and browser notifications, for an operator who is not looking at the page.

import { go, to } from "./address.js";
import { tell } from "./dialogs.js";
import { byId, setText } from "./dom.js";
import { isShelved } from "./fault-list.js";
import { count, term } from "./words.js";

const REPEAT_MS = 10000;
// So that a restart of central does not ring.
const BLIND_MS = 10000;
const MOST_NOTIFICATIONS = 3;
const TONES = { critical: [988, 740, 988, 740], warning: [587] };
const TONE_SECONDS = 0.18;

const isOn = (name) => localStorage.getItem(`buswarden.${name}`) === "on";
const turn = (name, on) => localStorage.setItem(`buswarden.${name}`, on ? "on" : "off");
const mayNotify = () => isOn("notify") && window.Notification?.permission === "granted";

export class Annunciator {
  audio = null;
  announced = null;
  toldBlind = false;
  soundedAt = -Infinity;
  seeingAt = performance.now();

  constructor() {
    byId("sound").onclick = () => this.toggleSound();
    byId("notify").onclick = () => this.toggleNotifications();
    // A browser keeps a page silent until somebody has touched it.
    for (const touch of ["click", "keyup"]) addEventListener(touch, () => this.wake());
    this.wake();
  }

  wake() {
    if (isOn("sound")) {
      this.audio ??= new AudioContext();
      this.audio.resume().then(() => this.label());
    }
    this.label();
  }

  get audible() {
    return isOn("sound") && this.audio?.state === "running";
  }

  label() {
    const blocked = isOn("sound") && !this.audible;
    setText(byId("sound"), blocked ? "Click to allow sound" : `Sound ${this.audible ? "on" : "off"}`);
    Object.assign(byId("sound"), { ariaPressed: this.audible, className: blocked ? "bad" : "" });
    setText(byId("notify"), `Notifications ${mayNotify() ? "on" : "off"}`);
    byId("notify").ariaPressed = mayNotify();
  }

  async toggleSound() {
    turn("sound", byId("sound").ariaPressed !== "true");
    this.wake();
    await this.audio?.resume();
    this.sound("warning");
  }

  async toggleNotifications() {
    const wanted = !mayNotify();
    const allowed = wanted && isSecureContext && (await window.Notification?.requestPermission()) === "granted";
    turn("notify", allowed);
    if (wanted && !allowed) {
      const why = isSecureContext ? "Allow them in its settings for this site" : "It allows them only over HTTPS or on localhost";
      tell(`The browser refuses notifications. ${why}.`, true);
    }
    this.label();
  }

  // `trouble` is why the console cannot be believed just now, if it cannot.
  update(snapshot, site, trouble) {
    const now = performance.now();
    if (!trouble) Object.assign(this, { seeingAt: now, toldBlind: false });
    else if (now - this.seeingAt > BLIND_MS && !this.toldBlind) {
      this.toldBlind = true;
      this.sound("critical");
      this.notify(`${site}: ${trouble}`, "A fault would now go unseen.");
    }
    const faults = [...snapshot.faults, ...snapshot.cleared].filter((fault) => !isShelved(fault));
    const unseen = faults.filter((fault) => !fault.acknowledged);
    const refuted = faults.filter((fault) => fault.status === "active" && fault.repair?.outcome === "refuted");
    const calls = new Map();
    for (const fault of unseen) calls.set(`${fault.id} ${fault.severity}`, [fault, fault.severity]);
    for (const fault of refuted) calls.set(`${fault.id} ${fault.repair.at}`, [fault, "repair refuted"]);
    // What was already listed when the page opened is no news.
    const news = [...calls].filter(([key]) => this.announced?.has(key) === false).map(([, call]) => call);
    this.announced = calls;

    const critical = unseen.some((fault) => fault.severity === "critical");
    if (news.length || (critical && now - this.soundedAt > REPEAT_MS)) this.sound(critical ? "critical" : "warning");
    if (news.length > MOST_NOTIFICATIONS) this.notify(`${site}: ${count(news.length, "new fault")}`, news[0][0].summary);
    else for (const [fault, what] of news) this.notify(`${site}, ${what}: ${term(fault.kind)} at ${fault.location}`, fault.summary, fault.id);
    this.label();
  }

  sound(severity) {
    if (!this.audible) return;
    this.soundedAt = performance.now();
    const volume = new GainNode(this.audio, { gain: 0.25 });
    volume.connect(this.audio.destination);
    TONES[severity].forEach((frequency, index) => {
      const [tone, start] = [new OscillatorNode(this.audio, { frequency, type: "triangle" }), this.audio.currentTime + index * TONE_SECONDS];
      tone.connect(volume);
      tone.start(start);
      tone.stop(start + TONE_SECONDS);
    });
  }

  notify(title, body, id = null) {
    if (!mayNotify()) return;
    try {
      // With a tag, several open consoles show it once.
      new Notification(title, { body, tag: `${title} ${id}` }).onclick = () => {
        focus();
        if (id) go(to.fault(id));
      };
    } catch {
      // Most phones' browsers grant the permission, and then refuse a page that uses it.
      turn("notify", false);
      tell("This browser cannot show a page's notifications, so they are now off.", true);
    }
  }
}
