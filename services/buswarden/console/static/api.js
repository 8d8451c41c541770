// Requests to central. The token travels only in the Authorization header.

import { go, here } from "./address.js";
import { ask } from "./dialogs.js";
import { byId, element } from "./dom.js";

const TOKEN = "buswarden.token";
const PATIENCE_MS = 30000;
let asking = null;

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail ?? `the answer was ${status}`);
    this.status = status;
    this.isProblem = detail !== undefined;
  }
}

// A browser never sends a URL's fragment, so a link may carry the token there.
export function takeTokenFromAddress() {
  const token = here().get("token");
  if (token === null) return;
  if (/^[ -~]+$/.test(token)) sessionStorage.setItem(TOKEN, token);
  go({ token: null }, { replace: true });
}

export function askForToken(why) {
  byId("token-why").textContent = why;
  asking ??= ask(byId("token-dialog")).then((fields) => {
    asking = null;
    if (fields) sessionStorage.setItem(TOKEN, fields.token.value.trim());
    byId("token-dialog").querySelector("form").reset();
    return fields !== null;
  });
  return asking;
}

async function request(method, path, body, patience = PATIENCE_MS) {
  const token = sessionStorage.getItem(TOKEN);
  const response = await fetch(`api/${path}`, {
    method,
    headers: { ...(token && { Authorization: `Bearer ${token}` }), ...(body && { "Content-Type": "application/json" }) },
    body: body && JSON.stringify(body),
    signal: patience ? AbortSignal.timeout(patience) : undefined,
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new Refusal(response.status, problem.detail);
}

// From names and values, leaving out the null ones.
export const query = (pairs) => new URLSearchParams(pairs.filter(([, value]) => value !== null).map((pair) => pair.map(String)));

export const read = async (path, patience) => (await request("GET", path, undefined, patience)).json();

export async function write(method, path, body, patience) {
  for (;;) {
    try {
      return await (await request(method, path, body, patience)).json();
    } catch (error) {
      // Only central's own refusal says that nothing changed. A proxy's error, or no answer, does not.
      error.mayBeDone = !error.isProblem || error.status === 500 || error.status === 504;
      if (error.status !== 401) throw error;
      const why = sessionStorage.getItem(TOKEN) ? `That token was refused: ${error.message}.` : "Central asks for its token before it changes anything.";
      sessionStorage.removeItem(TOKEN);
      if (!(await askForToken(why))) throw new Refusal(401, "no token was given");
    }
  }
}

// A plain link could not carry the token.
export async function download(path, name) {
  const href = URL.createObjectURL(await (await request("GET", path, undefined, 0)).blob());
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), PATIENCE_MS);
}
