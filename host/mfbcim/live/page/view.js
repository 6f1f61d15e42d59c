// What every page has: it asks the command for its state, again and again, and shows the banner, the
// lamps and the signal. Text goes in only as textContent.

import { drawSignal } from "./plots.js";

// Drawing may take this share of a core: less where the browser could take time from a simulation.
const SHARE = 0.3, SPARING_SHARE = 0.02;
const ONLY_FOR_SHOW = ["scope", "align"]; // commands whose work is the page
const MIN_WAIT = 0.1, MAX_WAIT = 5, PATIENCE = 10; // seconds
const LAMPS = {
  clock: "Clock", sync: "Sync", outputs: "Outputs", headroom: "ADC headroom",
  gain: "Loop gain", locks: "Locks", best: "Best so far", flags: "Flagged trials",
};
const ENDINGS = {
  finished: ["good", "Finished."],
  stopped: ["idle", "The command was stopped."],
  failed: ["bad", "The command failed."],
  lost: ["bad", "The device is lost."],
};

export const byId = (id) => document.getElementById(id);
export const grouped = (number) => number.toLocaleString("en");
export const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function announce(level, text) {
  byId("banner").className = level;
  write(byId("banner"), text);
}

function headline(state, page) {
  const { end, lamps } = state;
  if (end) return [ENDINGS[end.outcome][0], `${ENDINGS[end.outcome][1]} ${end.reason}`.trim()];
  if (lamps?.clock.level === "bad") return ["bad", `No laser: ${lamps.clock.text}.`];
  return page.headline(state);
}

function showText(state, page) {
  write(byId("title"), `mfbcim ${state.command}`);
  write(byId("subject"), [state.problem, state.device].filter(Boolean).join(" on "));
  const title = `mfbcim ${state.command}: ${state.device}`;
  if (document.title !== title) document.title = title;
  announce(...headline(state, page));
  const lamps = { ...state.lamps, headroom: state.headroom, ...page.lamps?.(state) };
  for (const name of Object.keys(LAMPS)) {
    const tile = byId(`lamp-${name}`);
    tile.hidden = !lamps[name];
    tile.className = lamps[name]?.level ?? "";
    write(tile.lastChild, lamps[name]?.text ?? "");
  }
  page.showText(state);
}

function showPlots(state, page) {
  if (!state || byId("freeze").checked || document.hidden) return;
  const { signal } = state;
  const parts = { trace: signal, waterfall: signal, ...page.plots(state) };
  for (const [id, part] of Object.entries(parts)) byId(id).parentElement.hidden = !part;
  byId("scale").hidden = !signal;
  if (signal) {
    const source = signal.conditioned ? "as the controller has it" : "at the ADC";
    write(byId("trace-note"), `${source}; mean ${signal.mean.toFixed(4)}, rms ${signal.rms.toFixed(4)}`);
    drawSignal(signal, byId("full-scale").checked);
  }
  page.drawPlots(state);
}

// The server holds its answer back for `wait` seconds, unless the command ends first.
async function ask(wait) {
  const signal = AbortSignal.timeout(1000 * Math.ceil(wait + PATIENCE));
  const response = await fetch(`state?wait=${wait.toFixed(2)}`, { signal });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

function addLamps() {
  for (const [name, label] of Object.entries(LAMPS)) {
    const tile = byId("lamps").appendChild(document.createElement("div"));
    Object.assign(tile, { id: `lamp-${name}`, hidden: true });
    tile.append(document.createElement("dt"), document.createElement("dd"));
    tile.firstChild.textContent = label;
  }
}

// Shows the state until the command ends. `page` has these functions of the state:
//   headline    the banner's level and text, while all is well
//   lamps       any lamps of its own
//   showText    shows the rest of its text
//   plots       what each of its plots draws, by the plot's id. One that has nothing is hidden
//   drawPlots   draws them
export async function follow(page) {
  let state = null, wait = 0, cost = null;
  addLamps();
  const redraw = () => showPlots(state, page);
  document.querySelector("header").addEventListener("change", redraw);
  document.addEventListener("visibilitychange", redraw);
  window.addEventListener("resize", redraw);
  while (!state?.end) {
    try {
      state = await ask(wait);
    } catch {
      announce("bad", "The command does not answer, so the device's state is unknown.");
      document.body.className = "stale";
      await pause(MAX_WAIT);
      continue;
    }
    const began = performance.now();
    document.body.className = ["lost", "stopped"].includes(state.end?.outcome) ? "stale" : "";
    showText(state, page);
    redraw();
    const seconds = (performance.now() - began) / 1000;
    cost = cost === null ? seconds : (cost + seconds) / 2;
    const share = state.simulated && !ONLY_FOR_SHOW.includes(state.command) ? SPARING_SHARE : SHARE;
    wait = document.hidden ? MAX_WAIT : Math.min(Math.max(cost, MIN_WAIT * SHARE) / share, MAX_WAIT);
  }
}
