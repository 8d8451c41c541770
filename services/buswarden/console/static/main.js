// Wires the console together, and polls central for as long as the page is open.

import { go, here, numberIn, to } from "./address.js";
import { askForToken, read, Refusal, takeTokenFromAddress } from "./api.js";
import { Detail } from "./detail.js";
import { Diagram } from "./diagram.js";
import { tell } from "./dialogs.js";
import { byId } from "./dom.js";
import { showFaults } from "./fault-list.js";
import { FaultView } from "./fault-view.js";
import { History } from "./history.js";
import { monitors } from "./monitors.js";
import { Overview } from "./overview.js";
import { PartView } from "./part-view.js";
import { Past, PastPartView } from "./past.js";
import { Plant } from "./plant.js";
import { Search } from "./search.js";
import { services } from "./services.js";
import { Status } from "./status.js";
import { Tabs } from "./tabs.js";
import { Trends } from "./trends.js";
import { wear } from "./wear.js";

const POLL_MS = 500;
const HEALTH_PATIENCE_MS = 5000;

let snapshot = null;
let revision = null;
let panel = null;
let hurried = false;
let wake = null;
let askedForToken = false;

const [status, plant, detail, diagram] = [new Status(), new Plant(), new Detail(), new Diagram()];
const [tabs, search, past] = [new Tabs(), new Search(), new Past(repaint)];
const pages = { monitors, services, wear, history: new History(), trends: new Trends() };

// Every change of view comes through the address, and so through here.
function follow() {
  takeTokenFromAddress();
  const address = here();
  tabs.select(address.get("tab"));
  pages[tabs.current]?.follow?.(address);
  if (diagram.edition) {
    past.follow(tabs.current === "system" ? numberIn(address, "at") : null);
    openPanel(address.get("fault"), address.get("part"), address.has("overview"));
  }
  hurry();
}

function openPanel(fault, name, overview) {
  const wanted = JSON.stringify([fault, name, overview, name && past.time]);
  if (wanted === panel) return diagram.choose(diagram.chosen);
  panel = wanted;
  const part = fault ? null : diagram.named.get(name);
  const view = fault ? new FaultView(fault, plant, (key) => diagram.choose(key)) : name ? partView(name, part) : new Overview(plant);
  detail.open(view, Boolean(fault || name || overview));
  byId("detail-now").hidden = view instanceof PastPartView;
  diagram.choose(part?.key);
}

function partView(name, part) {
  if (!part) return { fetch: () => Promise.reject(new Refusal(404, `no part is called "${name}"`)) };
  return past.time === null ? new PartView(part.key, plant) : new PastPartView(part, past.time);
}

function repaint() {
  if (snapshot) diagram.paint(past.picture ?? snapshot);
}

function hurry() {
  hurried = true;
  wake?.();
}

async function poll() {
  const health = await read("v1/health", HEALTH_PATIENCE_MS);
  const latest = `${health.revision} ${health.seq}`;
  if (latest !== revision) {
    snapshot = await read("console/picture");
    if (snapshot.edition !== diagram.edition) await redraw();
    repaint();
    revision = latest;
  }
  showFaults(snapshot, health.time, detail.view.faultId);
  status.heard(health, snapshot);
  await Promise.all([plant.refresh(health.plant), pages[tabs.current]?.refresh(health, snapshot).catch(excuse)]);
  await detail.refresh(snapshot).catch(excuse);
}

// One panel that central cannot fill is not a lost connection.
function excuse(error) {
  if (!error.status || error.status === 401) throw error;
  tell(`A panel could not be brought up to date: ${error.message}`, true);
}

async function redraw() {
  const drawing = await read("console/drawing");
  diagram.draw(drawing);
  search.index(drawing.parts);
  pages.history.offerKinds(drawing.kinds);
  pages.trends.offerChannels(drawing.channels);
  byId("sun").hidden = byId("orbit").hidden = !drawing.sources;
  panel = past.time = null;
  follow();
}

function press(event) {
  if (document.querySelector("dialog[open]") || event.target.matches("input, select")) return;
  if (event.key === "/") {
    event.preventDefault();
    byId("search").focus();
  } else if (event.key === "Escape") go(to.overview());
}

addEventListener("hashchange", follow);
addEventListener("keydown", press);
document.addEventListener("visibilitychange", hurry);
byId("overview").onclick = () => go(to.overview(true));
follow();

for (;;) {
  hurried = false;
  try {
    await poll();
  } catch (error) {
    // A restarted central counts its revisions afresh.
    revision = pages.history.seq = null;
    status.failed(error);
    if (error.status === 401 && !askedForToken) askForToken("This central shows nothing without its token.");
    askedForToken ||= error.status === 401;
  }
  if (hurried) continue;
  await new Promise((resolve) => {
    wake = resolve;
    setTimeout(resolve, POLL_MS);
  });
}
