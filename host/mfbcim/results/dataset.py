"""A run as an xarray Dataset. Its variables have the names of a stored run's arrays.

Importing this needs xarray, which `netcdf.check_extra` looks for.
"""

import json
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from ..printable import printable
from ..problems.problem import Problem
from .contents import FORMAT, JOB_FACTS, RESULT_FACTS, VERSION, plain_arrays, run_text
from .result import Result
from .stored_form import axes_of

# A dimension is named for one of what it counts.
_DIMENSIONS = {
    "trials": "trial",
    "round trips": "round_trip",
    "spins": "spin",
    "couplings": "coupling",
    "traced rows": "traced_round_trip",
    "traced pulses": "traced_pulse",
    "bins": "bin",
    "edges": "edge",
    "states": "state",
}
RECORDING_ATTRIBUTES = {"long_name": "amplitude g m"}


def dimensions_of(name: str) -> tuple[str, ...]:
    return tuple(_DIMENSIONS[axis] for axis in axes_of(name))


class _LazyRecording(xr.backends.BackendArray):
    """The recording with a place for every trial, which is NaN wherever nothing was recorded.

    Most trials of a run are not recorded, so only the part that xarray asks for is ever made.
    """

    def __init__(self, result: Result) -> None:
        self._indices, self._recorded = result.trial_indices, result.recorded
        self.shape = len(self._indices), result.job.round_trips, result.n
        self.dtype = np.dtype(np.float64)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._part)

    def _part(self, key: tuple[Any, ...]) -> np.ndarray:
        """Each of the key's three items is a number, a slice or an array, for its own axis."""
        chosen = [np.arange(size)[item] for size, item in zip(self.shape, key, strict=True)]
        places, trips, pulses = map(np.atleast_1d, chosen)
        part = np.full((len(places), len(trips), len(pulses)), np.nan)
        for rows, index in zip(part, self._indices[places].tolist(), strict=True):
            if trial := self._recorded.get(index):
                ran = trips < len(trial.samples)
                rows[ran] = trial.samples[np.ix_(trips[ran], pulses)] * trial.unit
        return part.reshape([size for axis in chosen for size in axis.shape])


def _labels(problem: Problem) -> np.ndarray:
    """A coordinate has one type, so labels that are not all numbers become text."""
    if problem.labels is None:
        return np.arange(problem.n)
    if all(isinstance(label, int | float | np.number) for label in problem.labels):
        numbers = np.array(problem.labels)
        if numbers.dtype.kind in "iuf" and numbers.tolist() == list(problem.labels):
            return numbers
    return np.array([printable(str(label)) for label in problem.labels])


def _coordinates(result: Result) -> dict[str, np.ndarray]:
    recorded_trips = result.job.round_trips if result.job.record else 0
    coordinates = {
        "trial": np.asarray(result.trial_indices),
        "round_trip": np.arange(1, recorded_trips + 1),
        "spin": _labels(result.problem),
    }
    if result.trace and result.job.tracing:
        coordinates["traced_round_trip"] = result.trace["round_trip"]
        coordinates["traced_pulse"] = np.array(result.job.tracing.pulses, np.int64)
    return coordinates


def _as_attribute(value: Any) -> Any:
    """NetCDF's attributes are numbers and text, so anything else is given as JSON."""
    if isinstance(value, str):
        return printable(value)
    return value if type(value) in (int, float) else json.dumps(value)


def _attributes(result: Result) -> dict[str, Any]:
    """The last one, `run`, is what `load_result` reads. The others repeat parts of it by name."""
    text = run_text(result)
    run = json.loads(text)
    facts = {
        "format": FORMAT,
        "format_version": VERSION,
        "mfbcim_version": run["mfbcim"],
        "problem": run["problem"]["name"],
        "objective": result.objective,
        **{name: run[name] for name in ("start_time", *RESULT_FACTS, *JOB_FACTS, "faults")},
        **run["settings"],
    }
    named = {name: _as_attribute(value) for name, value in facts.items() if value is not None}
    return {**named, "run": text}


def light_dataset(result: Result) -> xr.Dataset:
    """Return the Dataset without its two bulky variables, `trial_spins` and `recording`."""
    variables = {name: (dimensions_of(name), array) for name, array in plain_arrays(result).items()}
    variables["trial_rules"] = ("trial",), result.trial_rules
    if result.trial_flags:
        flags = np.array([", ".join(reasons) for reasons in result.trial_flags])
        variables["trial_flags"] = ("trial",), flags
    return xr.Dataset(variables, _coordinates(result), _attributes(result))


def as_dataset(result: Result) -> xr.Dataset:
    dataset = light_dataset(result)
    dataset["trial_spins"] = dimensions_of("trial_spins"), result.trial_spins
    if result.job.record:
        amplitudes = indexing.LazilyIndexedArray(_LazyRecording(result))
        dataset["recording"] = dimensions_of("recording"), amplitudes, RECORDING_ATTRIBUTES
    return dataset
