// The page that only reads: a scope, a calibration or a run.

import { drawLoops, drawRun } from "./plots.js";
import { byId, follow, grouped, write } from "./view.js";

follow({
  headline({ run, step, note, lamps }) {
    if (note) return ["warn", note];
    if (step) return ["good", `Calibrating: ${step}`];
    if (!run) return lamps ? ["good", "Live"] : ["idle", "Starting"];
    if (!run.round_trips) return ["idle", "Getting ready for the first trial"];
    const trials = `${grouped(run.finished)} of ${grouped(run.trials)} trials`;
    return ["good", `Running: ${trials}, ${grouped(run.round_trips)} round trips`];
  },

  lamps({ lamps, run }) {
    const own = {};
    if (run?.scored) {
      const among = run.scored < run.finished ? `, in the first ${grouped(run.scored)} trials` : "";
      own.best = { level: "idle", text: `${run.objective} ${+run.best.toPrecision(12)}${among}` };
    }
    if (run && lamps) {
      const reasons = Object.entries(run.reasons).map((pair) => pair.join(" ")).join(", ");
      own.flags = run.flagged
        ? { level: "warn", text: `${grouped(run.flagged)}: ${reasons}` }
        : { level: "good", text: "none" };
    }
    return own;
  },

  showText({ summary }) {
    byId("summary").parentElement.hidden = !summary;
    write(byId("summary"), summary ?? "");
  },

  plots: ({ run, loops }) => ({ energy: run, trials: run, loops }),

  drawPlots({ run, loops }) {
    if (run) {
      const shown = run.latest.length;
      write(byId("trials-note"), shown < run.finished ? `${shown} recent trials` : "");
      drawRun(run);
    }
    if (loops) drawLoops(loops);
  },
});
