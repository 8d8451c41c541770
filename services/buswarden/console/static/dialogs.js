// Asking the operator, and telling them how it went.

import { byId } from "./dom.js";

const NOTICE_MS = 4000;
const NAME = "buswarden.operator";
const unconfirmed = new Map();
let noticeTimer;

// Resolves to the form's fields, or to null if the dialog was cancelled.
export function ask(dialog) {
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    const answer = () => resolve(dialog.returnValue ? dialog.querySelector("form").elements : null);
    dialog.addEventListener("close", answer, { once: true });
  });
}

// Asks who acts and why, and sends that. A remark that central has not confirmed is offered again.
export async function sign(title, send, success, { timed = false, caution = "" } = {}) {
  const form = byId("remark-dialog").querySelector("form");
  form.reset();
  form.elements.by.value = localStorage.getItem(NAME) ?? "";
  form.elements.comment.value = unconfirmed.get(title) ?? "";
  byId("remark-title").textContent = title;
  Object.assign(byId("remark-caution"), { textContent: caution, hidden: !caution });
  byId("remark-minutes").hidden = !timed;
  const fields = await ask(byId("remark-dialog"));
  if (!fields) return;
  const remark = { by: fields.by.value, comment: fields.comment.value, ...(timed && { seconds: 60 * fields.minutes.valueAsNumber }) };
  localStorage.setItem(NAME, remark.by);
  unconfirmed.set(title, remark.comment);
  if (await attempt(() => send(remark), success)) unconfirmed.delete(title);
}

export function tell(text, bad = false) {
  const notice = byId("notice");
  Object.assign(notice, { textContent: text, className: bad ? "bad" : "", hidden: false });
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => notice.toggleAttribute("hidden", true), bad ? 4 * NOTICE_MS : NOTICE_MS);
}

export async function attempt(action, success) {
  try {
    await action();
    if (success) tell(success);
    return true;
  } catch (error) {
    const doubt = "Central did not confirm this, but may have done it. Look before you try again";
    tell(error.mayBeDone ? `${doubt} (${error.message}).` : `Not done: ${error.message}`, true);
    return false;
  }
}
