// Draws what instruments.py measures.

import { BLUE, GREY, ORANGE, RED, axis, draw } from "./plots.js";
import { byId, grouped, write } from "./view.js";

const AMPLITUDE = "share of full scale";
const line = (color, more) => ({ mode: "lines", line: { color, width: 1.3, ...more } });
const averagedText = (count) => (count > 1 ? `, the mean of ${grouped(count)}` : "");

export function hertz(frequency) {
  const [unit, size] = [["MHz", 1e6], ["kHz", 1e3]].find(([, size]) => frequency >= size) ?? ["Hz", 1];
  return `${+(frequency / size).toPrecision(3)} ${unit}`;
}

function lossText({ loss, loss_error }) {
  if (loss === null) return "No pulse shows above the noise";
  if (loss_error > loss / 2) return "The pulse does not ring down";
  const digits = Math.min(Math.max(-Math.floor(Math.log10(100 * loss_error)), 1), 4);
  return `Loss ${(100 * loss).toFixed(digits)}% ± ${(100 * loss_error).toFixed(digits)}% a round trip`;
}

export function drawRingDown(view) {
  const { serial, slot, averaged, round_trips, amplitudes, fitted } = view;
  write(byId("ring-down-note"), `in slot ${slot}${averagedText(averaged)}`);
  write(byId("loss"), lossText(view));
  draw("ring-down", serial, [
    { name: "measured", x: round_trips, y: amplitudes, mode: "markers", marker: { color: BLUE, size: 4 } },
    { name: "fit", x: round_trips, y: fitted, ...line(RED) },
  ], { showlegend: true, xaxis: axis("round trip", { zeroline: false }), yaxis: axis(AMPLITUDE) });
}

export function drawFringe(view) {
  const { serial, slot, averaged, output, levels, amplitudes, outward, fitted, swing, period } = view;
  write(byId("fringe-note"), `in slot ${slot}${averagedText(averaged)}`);
  write(byId("swing"), swing === null
    ? "No fringe shows above the noise"
    : `Swing ${swing.toPrecision(3)}, a turn in ${period.toPrecision(3)}`);
  draw("fringe", serial, [
    { name: "out", x: levels.slice(0, outward), y: amplitudes.slice(0, outward), ...line(BLUE) },
    { name: "back", x: levels.slice(outward), y: amplitudes.slice(outward), ...line(GREY), opacity: 0.5 },
    { name: "fit", x: levels, y: fitted, ...line(RED, { dash: "dot" }) },
  ], {
    showlegend: true,
    xaxis: axis(`level of slow output ${output}`, { zeroline: false }),
    yaxis: axis(AMPLITUDE),
  });
}

export function drawSpectrum({ serial, slot, averaged, step_hz, decibels }) {
  const source = slot === null ? "all samples" : `slot ${slot}`;
  write(byId("spectrum-note"), `${source}${averagedText(averaged)}`);
  // The axis moves in steps of 20 dB, so that it keeps still.
  const top = 20 * Math.ceil(Math.max(...decibels) / 20 + 0.25);
  draw("spectrum", serial, [{ x0: step_hz, dx: step_hz, y: decibels, ...line(BLUE, { width: 1 }) }], {
    uirevision: `${slot} ${step_hz.toPrecision(2)}`,
    xaxis: axis("frequency in Hz", { exponentformat: "SI", zeroline: false }),
    yaxis: axis("dB of full scale", { range: [Math.min(top - 60, -100), top], zeroline: false }),
  });
}

// Each row is the time, the ADC's mean, and the loss if one was fitted.
export function drawTrend(rows) {
  const column = (k) => rows.map((row) => row[k]);
  const hasLoss = column(2).some((loss) => loss !== null);
  const lines = [{ name: "the ADC's mean", x: column(0), y: column(1), ...line(BLUE) }];
  if (hasLoss) lines.push({ name: "loss", x: column(0), y: column(2), yaxis: "y2", ...line(ORANGE) });
  draw("trend", rows.at(-1), lines, {
    showlegend: true,
    margin: { l: 64, r: hasLoss ? 48 : 16, t: 24, b: 38 },
    xaxis: axis("seconds", { zeroline: false }),
    yaxis: axis(AMPLITUDE, { exponentformat: "none" }),
    yaxis2: {
      overlaying: "y", side: "right", color: ORANGE, tickformat: ".3~p", rangemode: "tozero",
      tickmode: "auto", showgrid: false, zeroline: false,
    },
  });
}

function fill(body, rows) {
  while (body.rows.length > rows.length) body.deleteRow(-1);
  rows.forEach((texts, k) => {
    const row = body.rows[k] ?? body.insertRow();
    texts.forEach((text, column) => write(row.cells[column] ?? row.insertCell(), text));
  });
}

export function showWords({ pins, set }) {
  fill(byId("pin-words"), pins);
  fill(byId("set-words"), set);
}
