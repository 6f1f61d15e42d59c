// The fields and the buttons. A field shows what the command holds, unless it is being changed.

import { hertz } from "./instruments.js";
import { send, stayInTouch } from "./requests.js";
import { byId, write } from "./view.js";

const READ_ONLY = "This page only reads. For the controls, open the whole URL that mfbcim printed.";
const LEVEL_STEP = 0.001;

const form = byId("controls");
let newest = null, mayControl = false, hasEnded = false;
let unsent = {}, inFlight = null; // changes, by the name of their control
let isArmPending = false, arming = null; // Arm was pressed; and the request that is under way
let editing = null; // the field that has text in it which is not yet entered

const fields = () => form.querySelectorAll("[name]");

function tell(text) {
  byId("refusal").hidden = !text;
  write(byId("refusal"), text);
}

// A view that was on its way during a request is older than that request's answer. A page that only
// reads takes every view, since the command may have been started again.
export function newestControls(controls) {
  if (!newest) addFields(controls);
  if (!newest || !mayControl || controls.revision > newest.revision) newest = controls;
  return newest;
}

function addFields({ slow_outputs, limits }) {
  const template = byId("slow-output");
  for (let k = 0; k < slow_outputs; k++) {
    template.insertAdjacentHTML("beforebegin", template.innerHTML.replaceAll("#", k));
  }
  for (const field of form.querySelectorAll("input[type=number]")) {
    const [min, max] = limits[field.name];
    Object.assign(field, { min, max, disabled: min === max, title: field.title || `${min} to ${max}` });
    if (field.className !== "level") continue;
    field.step = LEVEL_STEP;
    const slider = Object.assign(field.cloneNode(), { type: "range", className: "", tabIndex: -1 });
    field.before(slider);
  }
  for (const ramp of form.querySelectorAll(".ramp")) {
    ramp.querySelector("[type=checkbox]").disabled = ramp.querySelector("[type=number]").disabled;
  }
}

function refresh() {
  if (!newest) return;
  const isUsable = mayControl && !hasEnded;
  form.disabled = byId("disarm").disabled = !isUsable;
  byId("arm").disabled = !isUsable || newest.armed;
  const values = { ...newest.values, ...inFlight, ...unsent };
  for (const field of fields()) {
    const value = values[field.name];
    if (field.type === "checkbox") field.checked = value;
    else if (field !== editing && field.value !== String(value)) field.value = value;
  }
  const period = 2 * newest.values.ramp_trips * newest.round_trip_seconds;
  write(byId("ramp-rate"), `a ramp repeats at ${hertz(1 / period)}`);
}

export function showControls(controls, ended) {
  newestControls(controls);
  hasEnded = ended;
  refresh();
}

// Returns whether it was carried out.
async function request(action, changes) {
  try {
    newestControls(await send(action, changes));
    return true;
  } catch (error) {
    tell(`Not done: ${error.message}`);
    return false;
  }
}

// One request is under way at a time, so a slider's last position is the one that stays. Arming
// waits its turn too, or it would drive what the fields no longer show.
async function sendInTurn() {
  if (inFlight) return;
  while (Object.keys(unsent).length || isArmPending) {
    [inFlight, unsent] = [unsent, {}];
    if (!Object.keys(inFlight).length) {
      isArmPending = false;
      await (arming = request("arm"));
      arming = null;
    } else if (!await request("set", inFlight)) {
      isArmPending = false;
    }
    inFlight = null;
    refresh();
  }
}

function change(field) {
  editing = null;
  unsent[field.name] = field.type === "checkbox" ? field.checked : field.value.trim();
  tell("");
  sendInTurn();
}

function arm() {
  byId("arm").blur(); // or a later Space or Enter would arm again
  isArmPending = true;
  tell("");
  sendInTurn();
}

// It does not wait its turn. It is then sent again, in case it overtook a request to arm.
async function disarm() {
  isArmPending = false;
  await Promise.all([request("disarm"), arming?.then(() => request("disarm"))]);
  refresh();
}

form.addEventListener("input", ({ target }) => {
  if (target.type === "range") change(target);
  else editing = target;
});
form.addEventListener("change", ({ target }) => change(target));
form.addEventListener("focusout", () => { editing = null; });
byId("arm").addEventListener("click", arm);
byId("disarm").addEventListener("click", disarm);
document.addEventListener("keydown", ({ key }) => {
  if (key === "Escape" && !byId("disarm").disabled) disarm();
});
stayInTouch((allowed) => {
  mayControl = allowed;
  if (!allowed) tell(READ_ONLY);
  refresh();
});
