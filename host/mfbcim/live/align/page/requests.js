// Sends requests to the command, with the secret from the URL that it printed.

import { pause } from "./view.js";

const PATIENCE = 40; // seconds: longer than the command waits for its device
const page = crypto.getRandomValues(new Uint32Array(4)).join("-");

// The secret leaves the address bar, where an onlooker could read it. This tab alone keeps it.
if (location.hash) sessionStorage.setItem("secret", location.hash.slice(1));
history.replaceState(null, "", location.pathname);
window.addEventListener("hashchange", () => location.reload());
const secret = sessionStorage.getItem("secret");

// Returns the answer, or throws an Error whose message is for the user.
export async function send(action, changes = {}) {
  const response = await fetch("control", {
    method: "POST",
    headers: { Authorization: `Bearer ${secret}`, "Content-Type": "application/json" },
    body: JSON.stringify({ action, page, changes }),
    keepalive: action === "leave", // so that it outlives the page
    signal: AbortSignal.timeout(1000 * PATIENCE),
  }).catch(() => {
    throw new Error("the command does not answer");
  });
  if (response.ok) return response.json();
  throw Object.assign(new Error(await response.text()), { isLockedOut: response.status === 403 });
}

// Tells the command that this page is still there, until one of them ends. `onAccess` hears whether
// the page may use the controls.
export async function stayInTouch(onAccess) {
  if (!secret) return onAccess(false);
  const leave = () => send("leave").catch(() => {});
  window.addEventListener("pagehide", leave);
  for (let isOver = false; !isOver;) {
    try {
      isOver = (await send("stay")).ended;
      onAccess(true);
    } catch (error) {
      isOver = error.isLockedOut;
      if (isOver) onAccess(false);
      else await pause(1);
    }
  }
  window.removeEventListener("pagehide", leave);
}
