// The one message that is shown at a time. It stays at the window's edge, however the page is scrolled.

import { byId } from "./elements.js";

const holder = byId("notice"), text = holder.querySelector("span"), closer = holder.querySelector("button");
const CLOSABLE = ["warning", "error"];

/** The `kind` is "busy", "warning", "error", or "stopped", which the user cannot close. */
export function notify(message, kind) {
  text.textContent = message;
  closer.hidden = !CLOSABLE.includes(kind);
  Object.assign(holder, { className: kind, hidden: false });
}

/** Take the message away if it is of one of these kinds. */
export function withdraw(...kinds) {
  if (kinds.includes(holder.className)) Object.assign(holder, { className: "", hidden: true });
}

export const isShowing = () => !holder.hidden;

closer.onclick = () => withdraw(...CLOSABLE);
