// The page with controls.

import { newestControls, showControls } from "./controls.js";
import { drawFringe, drawRingDown, drawSpectrum, drawTrend, showWords } from "./instruments.js";
import { byId, follow, write } from "./view.js";

follow({
  headline({ controls }) {
    if (!controls) return ["idle", "Starting"];
    const { level, text } = newestControls(controls).state;
    return [level, text];
  },

  showText({ controls, cautions = [], words, end }) {
    if (controls) showControls(controls, Boolean(end));
    byId("cautions").hidden = !cautions.length;
    write(byId("cautions"), cautions.join(" "));
    if (words) showWords(words);
  },

  plots: ({ ring_down, fringe, spectrum, trend, words }) => (
    { "ring-down": ring_down, fringe, spectrum, trend, words }
  ),

  drawPlots({ ring_down, fringe, spectrum, trend }) {
    if (ring_down) drawRingDown(ring_down);
    if (fringe) drawFringe(fringe);
    if (spectrum) drawSpectrum(spectrum);
    if (trend) drawTrend(trend);
  },
});
