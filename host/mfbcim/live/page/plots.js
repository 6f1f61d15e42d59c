// The plots. Plotly reads markup in its labels, so no name from a user's file may come here.

export const BLUE = "#1f62b5", RED = "#c0262d", ORANGE = "#d97a00", GREY = "#667085";
const GREEN = "#18794e";
const MARKS = { spins: BLUE, pilots: ORANGE, dark: "#1c2430", pulse: RED, steady: GREEN };
const CONFIG = {
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};
const LEGEND = { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" };
const SLOT_MARGIN = { l: 64, r: 96, t: 24, b: 38 }; // the trace stands over its waterfall

export const axis = (text, more) => ({ title: { text, standoff: 6 }, gridcolor: "#e8ebf0", ...more });

// Redraws only if `key` has changed. A zoom lasts for as long as `uirevision` stays the same.
const drawn = new Map();
export function draw(id, key, data, layout) {
  const element = document.getElementById(id);
  key = JSON.stringify([key, element.clientWidth]);
  if (drawn.get(id) === key) return;
  drawn.set(id, key);
  Plotly.react(element, data, {
    width: element.clientWidth,
    height: element.clientHeight,
    margin: { l: 64, r: 16, t: 24, b: 38 },
    font: { family: "system-ui, sans-serif", size: 11 },
    legend: LEGEND,
    uirevision: id,
    ...layout,
  }, CONFIG);
}

// The least of 1, 2, 5, 10 and so on that holds the waterfall, so that the axis keeps still.
function scaleOf(rows) {
  const peak = Math.max(...rows.map((row) => Math.max(...row.map(Math.abs))), 1e-3);
  const decade = 10 ** Math.floor(Math.log10(peak));
  return decade * [1, 2, 5, 10].find((step) => step * decade >= peak * (1 - 1e-9));
}

export function drawSignal({ count, marks, trace, waterfall }, fullScale) {
  const scale = fullScale ? 1 : scaleOf(waterfall.rows);
  const start = trace.first - trace.step / 2, end = start + trace.step * trace.levels.length;
  const slots = () => axis("slot", { range: [start, end], zeroline: false, showgrid: false });
  const shared = { margin: SLOT_MARGIN, uirevision: `${start} ${end} ${fullScale}` };
  const inView = marks.filter((mark) => mark.first < end && mark.first + mark.count - 0.5 > start);
  const total = (kind) => marks.reduce((sum, mark) => sum + (mark.kind === kind ? mark.count : 0), 0);

  draw("trace", [count, scale], [{
    x0: trace.first,
    dx: trace.step,
    y: trace.levels,
    mode: "lines",
    line: { color: BLUE, width: 1.3, shape: trace.step === 1 ? "hvh" : "linear" },
    showlegend: false,
    hovertemplate: "slot %{x}: %{y:.4f}<extra></extra>",
  }], {
    ...shared,
    showlegend: true,
    xaxis: slots(),
    yaxis: axis("share of full scale", { range: [-1.04 * scale, 1.04 * scale] }),
    shapes: inView.map(({ kind, first, count }, k) => ({
      type: "rect", name: `${kind} (${total(kind)})`, layer: "below",
      showlegend: kind !== inView[k - 1]?.kind,
      x0: first - 0.5, x1: first + count - 0.5, yref: "paper", y0: 0, y1: 1,
      fillcolor: MARKS[kind], opacity: kind === "spins" ? 0.1 : 0.2, line: { width: 0 },
    })),
  });

  draw("waterfall", [count, scale], [{
    type: "heatmap",
    x0: waterfall.first,
    dx: waterfall.step,
    z: waterfall.rows,
    zmin: -scale,
    zmax: scale,
    colorscale: [[0, BLUE], [0.5, "white"], [1, RED]],
    colorbar: { thickness: 10, outlinewidth: 0, ypad: 0 },
    hovertemplate: "slot %{x}: %{z:.4f}<extra></extra>",
  }], {
    ...shared,
    margin: { ...SLOT_MARGIN, t: 8 },
    xaxis: slots(),
    yaxis: axis("captured trips ago", {
      range: [waterfall.depth - 0.5, -0.5], zeroline: false, showgrid: false,
    }),
  });
}

export function drawRun({ energy, latest, objective, best, length, scored }) {
  draw("energy", energy.round_trips.at(-1), [{
    x: energy.round_trips, y: energy.values, mode: "lines", line: { color: BLUE, width: 1.3 },
  }], {
    xaxis: axis("round trip", { range: [0, length], zeroline: false }),
    yaxis: axis(energy.presolved ? "presolved energy" : objective, { zeroline: false }),
  });

  const points = (name, trials, marker) => ({
    name,
    marker,
    mode: "markers",
    x: trials.map(([trial]) => trial),
    y: trials.map(([, value]) => value),
    text: trials.map(([, , flags]) => flags.join(", ")),
    hovertemplate: "trial %{x}: %{y} %{text}<extra></extra>",
  });
  const flagged = latest.filter(([, , flags]) => flags.length);
  const sound = latest.filter(([, , flags]) => !flags.length);
  draw("trials", [scored, flagged.length], [
    points("trial", sound, { color: BLUE, size: 6 }),
    points("flagged", flagged, { color: RED, size: 8, symbol: "x" }),
  ], {
    showlegend: true,
    xaxis: axis("trial", { zeroline: false, tickformat: ",d", dtick: latest.length < 8 ? 1 : null }),
    yaxis: axis(objective, { zeroline: false }),
    shapes: best === null ? [] : [{
      type: "line", name: "best", showlegend: true, xref: "paper", x0: 0, x1: 1, y0: best, y1: best,
      line: { color: GREEN, width: 1, dash: "dash" },
    }],
  });
}

// Each row is the time, the gain, and the level of each slow output.
export function drawLoops(rows) {
  const column = (k) => rows.map((row) => row[k]);
  const lines = [["gain", GREEN], ["slow 0", ORANGE], ["slow 1", GREY]].map(([name, color], k) => (
    { name, x: column(0), y: column(k + 1), mode: "lines", line: { color, width: 1.3 } }
  ));
  draw("loops", rows.at(-1), lines.filter(({ y }) => y.some((value) => value !== null)), {
    showlegend: true,
    xaxis: axis("seconds", { zeroline: false }),
    yaxis: axis("relative gain; level", { range: [-1.05, 1.3] }),
  });
}
