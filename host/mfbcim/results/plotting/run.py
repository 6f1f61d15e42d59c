"""The picture of one run."""

import io
import os
from typing import Any

import numpy as np

from ...jobs.portfolio import device_problem
from ..contents import recorded_places
from ..report import objective_name
from ..result import Result
from .envelope import envelope
from .figure import figure
from .recording import AMPLITUDE_LABEL, draw_recording

# A legend stands above its panel on the right, as an axis may have its multiplier on the left.
_ABOVE = {"ncols": 2, "loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
_RECORDING_INCHES = 5


def _trials(axes: Any, result: Result) -> None:
    best = result.reached(result.best_value)
    for chosen, colour, label in ((~best, "C0", "other trials"), (best, "C3", "reached the best")):
        if chosen.any():
            x, y = result.trial_round_trips[chosen], result.trial_values[chosen]
            axes.plot(x, y, "o", color=colour, alpha=0.6, markersize=4, label=label)
    axes.set_xlim(0, result.settings.round_trips)
    axes.set(xlabel="round trip of a trial's best", ylabel=f"best {objective_name(result)}")
    axes.legend(**_ABOVE)


def _trace(panels: Any, result: Result) -> None:
    trace, problem = result.trace, device_problem(result.job)
    trips = trace["round_trip"]
    values = problem.offset + problem.slope * trace["energy"]
    best = problem.value(result.best_spins)
    name = objective_name(result) if problem is result.problem else "presolved energy"
    panels["value"].plot(*envelope(trips, values), color="C0", label="first trial")
    panels["value"].axhline(best, color="C3", linestyle="--", label="best of the run")
    panels["value"].set(ylabel=name)
    panels["value"].legend(**_ABOVE)
    panels["law"].plot(*envelope(trips, trace["pump"]), linewidth=0.7, label="pump $p$")
    panels["law"].plot(*envelope(trips, trace["target"]), linewidth=0.7, label="target $a$")
    panels["law"].set(ylabel="pump and target")
    panels["law"].legend(**_ABOVE)
    for name, label in (("amplitude", AMPLITUDE_LABEL), ("error", "error field $e_i$")):
        if trace[name].size:
            panels[name].plot(*envelope(trips, trace[name]), linewidth=0.7)
        panels[name].set(ylabel=label)
    for name in ("value", "law", "amplitude", "error"):
        panels[name].set_xlim(0, max(np.max(trips), 2))
        panels[name].set_xlabel("round trip")


def _first_recorded_trial(canvas: Any, result: Result) -> None:
    index, trial = next(iter(result.recorded.items()))
    spins = result.held_spins[int(recorded_places(result)[0])]
    draw_recording(canvas, trial.amplitudes, spins, index)


def plot_run(result: Result, path: str | os.PathLike[str] | io.BytesIO) -> None:
    """Draw the trials and the trace, and above them the first recorded trial if there is one."""
    layout = [["value", "trials"], ["amplitude", "error"], ["law", "law"]]
    height = 6 if result.trace else 3.5
    recording_height = _RECORDING_INCHES if result.recorded else 0
    with figure(path, 8, recording_height + height) as canvas:
        below = canvas
        if result.recorded:
            above, below = canvas.subfigures(2, height_ratios=(recording_height, height))
            _first_recorded_trial(above, result)
        panels = below.subplot_mosaic(layout if result.trace else [["trials"]])
        _trials(panels["trials"], result)
        if result.trace:
            _trace(panels, result)
        name = f"{result.problem.name}: " if result.problem.name else ""
        best = f"best {objective_name(result)} {result.best_value:.15g}"
        title = f"{name}{result.n} spins on {result.device}, {best}"
        canvas.suptitle(title, parse_math=False)
