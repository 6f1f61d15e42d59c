"""The arrays and the fields that a stored run must have, and the checks that it does."""

import sys
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from typing import Any, NamedTuple

from ..errors import InputError
from ..jobs.job import TRIGGER_TIMEOUT
from ..problems.readers.npy import Layout


def damaged(reason: str) -> InputError:
    return InputError(f"the stored run is damaged: {reason}")


class _Array(NamedTuple):
    """Arrays that name the same axis must agree on its length."""

    kinds: str  # as in NumPy's `dtype.kind`
    axes: tuple[str, ...]


_WHOLE, _REAL, _STRING = "iu", "iuf", "U"
_KIND_NAMES = {_WHOLE: "whole numbers", _REAL: "real numbers", _STRING: "text"}

_ALWAYS = {
    "run": _Array(_STRING, ()),
    "rows": _Array(_WHOLE, ("couplings",)),
    "cols": _Array(_WHOLE, ("couplings",)),
    "weights": _Array(_REAL, ("couplings",)),
    "fields": _Array(_REAL, ("spins",)),
    "trial_indices": _Array(_WHOLE, ("trials",)),
    "trial_spins": _Array(_REAL, ("trials", "spins")),
    "trial_round_trips": _Array(_WHOLE, ("trials",)),
}
_VALUES = {"trial_values": _Array(_REAL, ("trials",))}
_TRACE = {
    "trace_round_trip": _Array(_WHOLE, ("traced rows",)),
    "trace_energy": _Array(_REAL, ("traced rows",)),
    "trace_pump": _Array(_REAL, ("traced rows",)),
    "trace_target": _Array(_REAL, ("traced rows",)),
    "trace_amplitude": _Array(_REAL, ("traced rows", "traced pulses")),
    "trace_error": _Array(_REAL, ("traced rows", "traced pulses")),
}
_REFERENCE_TRACE = {
    f"trace_{name}": _Array(_REAL, ("traced rows", "traced pulses"))
    for name in ("mean", "sigma", "eta")
}
_HISTOGRAM = {
    "samples_histogram": _Array(_WHOLE, ("bins",)),
    "samples_edges": _Array(_REAL, ("edges",)),
}
_STATES = {
    "samples_spins": _Array(_REAL, ("states", "spins")),
    "samples_energy": _Array(_REAL, ("states",)),
    "samples_visits": _Array(_WHOLE, ("states",)),
    "samples_trials": _Array(_WHOLE, ("states",)),
}
_RECORDING_INDEX = {
    "recording_lengths": _Array(_WHOLE, ("trials",)),
    "recording_units": _Array(_REAL, ("trials",)),
}
# An archive holds the recorded trials' samples, and a NetCDF file every trial's amplitudes.
_SAMPLES = {"recording_samples": _Array(_REAL, ("recorded trials", "round trips", "spins"))}
_AMPLITUDES = {"recording": _Array(_REAL, ("trials", "round trips", "spins"))}
# A run may lack any of these groups. If it has a part of one, it needs the rest, and the second.
_OPTIONAL: list[tuple[dict[str, _Array], dict[str, _Array]]] = [
    (_VALUES, {}),
    (_TRACE, {}),
    (_REFERENCE_TRACE, _TRACE),
    (_HISTOGRAM, {}),
    (_STATES, _HISTOGRAM),
    (_SAMPLES, _RECORDING_INDEX),
    (_AMPLITUDES, _RECORDING_INDEX),
]


def axes_of(name: str) -> tuple[str, ...]:
    groups = [_ALWAYS, _RECORDING_INDEX, *(group for group, _ in _OPTIONAL)]
    return next(group[name].axes for group in groups if name in group)


def check_arrays(present: Iterable[str], layout_of: Callable[[str], Layout]) -> None:
    """Check every array's type and shape from its header, before any is unpacked."""
    names, wanted = set(present), dict(_ALWAYS)
    for group, needed_with_it in _OPTIONAL:
        if not names.isdisjoint(group):
            wanted |= group | needed_with_it
    lengths: dict[str, int] = {}
    for name, (kinds, axes) in wanted.items():
        if name not in names:
            raise damaged(f"it has no array {name}")
        shape, _, dtype = layout_of(name)
        if dtype.kind not in kinds:
            raise damaged(f"{name} must hold {_KIND_NAMES[kinds]}, not {dtype.name}")
        if len(shape) != len(axes):
            raise damaged(f"{name} must have the shape [{', '.join(axes)}], not {list(shape)}")
        for axis, length in zip(axes, shape, strict=True):
            if length != lengths.setdefault(axis, length):
                raise damaged(f"{name} has {length} {axis}, and other arrays {lengths[axis]}")
    if not lengths["spins"]:
        raise damaged("fields is empty")
    if lengths.get("traced rows") == 0:
        raise damaged("trace_round_trip is empty")
    if "bins" in lengths and lengths["edges"] != lengths["bins"] - 1:
        raise damaged("samples_edges must be one shorter than samples_histogram")


class _Value(NamedTuple):
    """What a field of the JSON may hold: in words, and as a test."""

    wanted: str
    accepts: Callable[[Any], bool]


def _or_null(value: _Value) -> _Value:
    return _Value(f"{value.wanted} or null", lambda x: x is None or value.accepts(x))


def _list_of(item: _Value, wanted: str) -> _Value:
    return _Value(wanted, lambda x: isinstance(x, list) and all(map(item.accepts, x)))


def _is_time(text: Any) -> bool:
    try:
        return datetime.fromisoformat(text).tzinfo is not None
    except (TypeError, ValueError):
        return False


_TEXT = _Value("text", lambda x: isinstance(x, str))
_FLAG = _Value("true or false", lambda x: x in (True, False))
_NUMBER = _Value("a number", lambda x: type(x) in (int, float) and abs(x) <= sys.float_info.max)
_AMOUNT = _Value("a number from 0 up", lambda x: _NUMBER.accepts(x) and x >= 0)
_COUNT = _Value("a whole number from 0 up", lambda x: type(x) is int and 0 <= x < 2**64)
_OBJECT = _Value("an object", lambda x: isinstance(x, dict))
_COUNTS = _Value(
    "an object of counts", lambda x: _OBJECT.accepts(x) and all(map(_COUNT.accepts, x.values()))
)
_TEXTS = _list_of(_TEXT, "a list of texts")
_TIME = _Value("a time with its zone, in ISO 8601", _is_time)

# The settings, the calibration and the ranges of the job's numbers are checked by their classes.
_FIELDS = {
    "mfbcim": _or_null(_TEXT),
    "start_time": _or_null(_TIME),
    "problem": _OBJECT,
    "labels": _or_null(_Value("a list", lambda x: isinstance(x, list))),
    "settings": _OBJECT,
    "seed": _COUNT,
    "first_trial": _COUNT,
    "target": _or_null(_NUMBER),
    "endless": _FLAG,
    "record": _COUNT,
    "triggered": _FLAG,
    "trigger_timeout": _NUMBER,
    "tracing": _or_null(_OBJECT),
    "sampling": _or_null(_OBJECT),
    "calibration": _or_null(_OBJECT),
    "device": _TEXT,
    "build": _or_null(_TEXT),
    "bitstream": _or_null(_TEXT),
    "preset": _TEXT,
    "seconds": _AMOUNT,
    "total_round_trips": _COUNT,
    "clocks": _or_null(_COUNT),
    "latency_clocks": _or_null(_COUNT),
    "rounding": _AMOUNT,
    "saturations": _COUNTS,
    "lost": _COUNTS,
    "faults": _TEXTS,
    "trial_flags": _list_of(_TEXTS, "a list of texts for each trial"),
}
# A program may have named its problem with a number.
_NAME = _or_null(_Value("text", lambda x: not isinstance(x, list | dict)))
_INNER_FIELDS = {
    "problem": {
        "n": _COUNT,
        "objective": _TEXT,
        "offset": _NUMBER,
        "slope": _NUMBER,
        "name": _NAME,
        "description": _NAME,
    },
    "tracing": {"every": _COUNT, "pulses": _list_of(_COUNT, "a list of whole numbers")},
    "sampling": {"lowest": _NUMBER, "highest": _NUMBER, "window": _or_null(_NUMBER)},
}
# For the fields that older files lack.
_DEFAULTS: dict[str, Any] = {
    "mfbcim": None,
    "trial_flags": [],
    "start_time": None,
    "bitstream": None,
    "record": 0,
    "triggered": False,
    "trigger_timeout": TRIGGER_TIMEOUT,
}


def _checked(table: dict[str, Any], fields: Mapping[str, _Value], prefix: str) -> dict[str, Any]:
    for name, (wanted, accepts) in fields.items():
        if name not in table:
            raise damaged(f"it has no field {prefix}{name}")
        if not accepts(table[name]):
            raise damaged(f"the field {prefix}{name} must be {wanted}")
    return {name: table[name] for name in fields}


def checked_fields(run: Any) -> dict[str, Any]:
    """Return the known fields of the JSON in `run`, once each is seen to be of its type."""
    if not isinstance(run, dict):
        raise damaged("run must hold a JSON object")
    run = _checked(_DEFAULTS | run, _FIELDS, "")
    for name, fields in _INNER_FIELDS.items():
        if run[name] is not None:
            run[name] = _checked(run[name], fields, f"{name}.")
    return run
