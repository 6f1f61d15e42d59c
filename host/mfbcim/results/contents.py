"""What a stored run holds, in either kind of file: a JSON text called `run`, and plain arrays.

`stored_form.py` checks the same when it is read.
"""

import json
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from .result import Result

FORMAT, VERSION = "mfbcim-run", 3

PROBLEM_ARRAYS = ("rows", "cols", "weights", "fields")
_PROBLEM_FACTS = ("n", "objective", "offset", "slope", "name", "description")
JOB_FACTS = ("seed", "first_trial", "target", "endless", "record", "triggered", "trigger_timeout")
TRIAL_NUMBERS = ("trial_indices", "trial_round_trips")
RESULT_FACTS = (
    *("device", "build", "bitstream", "preset", "seconds", "total_round_trips", "clocks"),
    *("latency_clocks", "rounding", "saturations", "lost"),
)
GROUPS = ("trace", "samples")


def _stored_label(label: Any) -> Any:
    """Text, numbers and tuples of them keep their kind; anything else is kept as its repr."""
    if isinstance(label, tuple):
        return [_stored_label(part) for part in label]
    label = label.item() if isinstance(label, np.generic) else label
    return label if isinstance(label, str | int | float | None) else repr(label)


def run_text(result: Result) -> str:
    """Return the JSON that holds all of a run but its arrays."""
    job, problem = result.job, result.problem
    run = {
        "format": FORMAT,
        "mfbcim": version("mfbcim"),
        "start_time": result.start_time and result.start_time.isoformat(),
        "problem": {name: getattr(problem, name) for name in _PROBLEM_FACTS},
        "labels": problem.labels and _stored_label(problem.labels),
        "settings": asdict(job.settings),
        **{name: getattr(job, name) for name in JOB_FACTS},
        "tracing": job.tracing and asdict(job.tracing),
        "sampling": job.sampling and asdict(job.sampling),
        "calibration": job.calibration and job.calibration.to_dict(),
        **{name: getattr(result, name) for name in RESULT_FACTS},
        "faults": result.faults,
        "trial_flags": result.trial_flags,
    }
    return json.dumps(run, default=_stored_label)


def _recording_index(result: Result) -> dict[str, np.ndarray]:
    """Give each trial's recorded round trips, and the unit of its samples. Both are 0 if none."""
    trials, places = result.recorded.values(), recorded_places(result)
    lengths = np.zeros(len(result.trial_indices), np.int64)
    units = np.zeros(len(result.trial_indices))
    lengths[places] = [len(trial.samples) for trial in trials]
    units[places] = [trial.unit for trial in trials]
    return {"recording_lengths": lengths, "recording_units": units}


def recorded_places(result: Result) -> np.ndarray:
    """Return where each recorded trial stands among the result's trials."""
    return np.searchsorted(result.trial_indices, result.recorded_trials)


def plain_arrays(result: Result) -> dict[str, np.ndarray]:
    """Return every array but the spins and the recording, which are written a block at a time."""
    arrays = {
        **{name: getattr(result.problem, name) for name in PROBLEM_ARRAYS},
        **{name: np.asarray(getattr(result, name)) for name in TRIAL_NUMBERS},
        **{f"{g}_{name}": array for g in GROUPS for name, array in getattr(result, g).items()},
        **(_recording_index(result) if result.job.record else {}),
    }
    # The values are there only for other programs. They follow from the spins, which matter more.
    with suppress(MemoryError):
        arrays["trial_values"] = result.trial_values
    return arrays
