"""The chaotic rule, which has no momentum, in the two forms of Reifenstein et al. (2021).

In both, the pump rises toward threshold while the error fields keep the pulses from settling.
Chaotic feedback control (CFC) holds each pulse's feedback at a target. It is the faster, but it
needs long steps, clipped amplitudes and little noise. Chaotic amplitude control (CAC) holds each
amplitude at a target, and runs on any optics. The constants were fitted to generated problems.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..schedule import as_schedule
from ..settings import Settings
from .choices import Changes, given_optics, ramp, rounded, tidied
from .shape import Shape

_ERROR_START = 2.0
# The most noise in a sample, over the amplitude. Beyond it CFC gives way to CAC, which smooths.
_MAX_NOISE = 0.1
# beta is divided by the target, so a smaller target counts as this (for CAC, times its rate).
_MIN_TARGET = 0.01


class CfcTuning(NamedTuple):
    """The constants of CFC at a full step. Rates are for one photon lifetime.

    A pair named `first_` and `last_` gives the two ends of a ramp.
    """

    limit: float  # amplitudes are clipped here
    first_loss: float  # the net loss, 1 + j - p
    last_loss: float
    first_drive: float  # the feedback that the error fields aim for, over `limit`
    last_drive: float
    correction: float  # beta times the target
    loop_gain: float  # of the fastest mode, in the first round trip
    least_error: float  # the range of an error field, over its value at the start
    most_error: float
    noise: float  # the rms in a sample, over `limit`


class Rule(NamedTuple):
    """One form of the rule, with all its settings but the gain, which both forms find alike."""

    chosen: dict[str, Any]
    loop_gain: float  # that the fastest mode should have in the first round trip
    pace: float  # the progress of a round trip, where a full step of CFC makes 1


# CFC blends two fits, by the number of neighbours.
_CFC_FULL_STEP = 0.4  # dt
_SPARSE_NEIGHBOURS, _DENSE_NEIGHBOURS = 5, 20
_DENSE = CfcTuning(
    limit=1.35,
    first_loss=1.6,
    last_loss=0.5,
    first_drive=0.41,
    last_drive=0.56,
    correction=0.33,
    loop_gain=0.95,
    least_error=0.2,
    most_error=16,
    noise=0.02,
)
_SPARSE = CfcTuning(
    limit=1.0,
    first_loss=1.85,
    last_loss=0.45,
    first_drive=0.23,
    last_drive=0.42,
    correction=0.2,
    loop_gain=1.2,
    least_error=0.05,
    most_error=24,
    noise=0.02,
)

# Only saturation limits CAC's amplitudes, and a larger amplitude makes it act sooner. So CAC takes
# the largest amplitude that these allow.
_CAC_STEP = 0.1  # dt, unless the optics fix it
_CAC_MAX_AMPLITUDE = 2.0
_CAC_MAX_SATURATION = 0.12  # the two-photon loss in a round trip, at a pace of 1
_CAC_MIN_PUMP = -0.8
_CAC_SMOOTHINGS = (1, 2, 4, 8)
_CAC_LEAST_ERROR, _CAC_MOST_ERROR = 0.1, 8  # over an error field's value at the start
# These are multiples of CAC's `rate`, which is a quarter of that amplitude squared.
_CAC_FIRST_LOSS, _CAC_LAST_LOSS = 2.8, 0.7
_CAC_FIRST_TARGET, _CAC_LAST_TARGET = 1.5, 2.6
_CAC_CORRECTION = 1.5
_CAC_LOOP_GAIN = 6.4
_CAC_PACE = 12
# With `error_from=feedback` the target is a feedback squared, and a multiple of `rate` cubed.
_CAC_FIRST_FEEDBACK_TARGET, _CAC_LAST_FEEDBACK_TARGET = 4, 8


def chaotic_rule(shape: Shape, given: Changes) -> tuple[dict[str, Any], float]:
    """Return the settings of CFC, or of CAC if the optics need it, and that rule's pace."""
    if _suits_feedback_control(shape, given):
        chosen, loop_gain, pace = _feedback_control(shape, given)
    else:
        chosen, loop_gain, pace = _amplitude_control(shape, given)
    # A round trip multiplies the fastest mode by dt j xi edge e, and by the setting `gain`.
    j_xi = shape.xi * given.get("j", Settings.j)
    gain = loop_gain / (chosen["dt"] * j_xi * shape.edge * max(chosen["e_start"], _ERROR_START))
    # e_start is left unrounded, so that it stays inside a range that is given.
    rest = {"e_start": chosen["e_start"], "gain": rounded(gain), "rho_a": 0, "rho_p": 0}
    return tidied(chosen) | rest, pace


def sparseness(shape: Shape) -> float:
    """Return 0 for a dense problem and 1 for a sparse one, by the logarithm of its neighbours."""
    ends = np.log([_SPARSE_NEIGHBOURS, _DENSE_NEIGHBOURS])
    return float(np.interp(math.log(shape.neighbours), ends, [1, 0]))


def _suits_feedback_control(shape: Shape, given: Changes) -> bool:
    """Say whether CFC may choose its own step and limit, and would then have little noise."""
    if "dt" in given or "full_scale" in given or given.get("error_from") == "amplitude":
        return False
    if "amplitude_limit" in given and given["amplitude_limit"] is None:
        return False
    chosen = _feedback_control(shape, given).chosen
    optics = Settings().changed(given_optics({**chosen, **given}))
    return optics.sample_rms < _MAX_NOISE * chosen["amplitude_limit"]


def _feedback_control(shape: Shape, given: Changes) -> Rule:
    """Set up CFC with clipped amplitudes, at the longest step that J's spectrum allows."""
    j, tuning = given.get("j", Settings.j), _blended_tuning(shape)
    pace = min(shape.pace, 2 / (1 + j))  # a lossier cavity needs a shorter step too
    dt = _CFC_FULL_STEP * pace
    limit = given.get("amplitude_limit") or tuning.limit * math.sqrt(pace)
    first_drive, last_drive = tuning.first_drive * limit, tuning.last_drive * limit
    targets = ramp(given, "alpha", first_drive**2, last_drive**2)
    chosen = {
        "error_from": "feedback",
        "dt": dt,
        "g2": min(1.0, 4 * j * dt * (tuning.noise * limit) ** 2),  # as in `Settings.vacuum_rms`
        "amplitude_limit": limit,
        **ramp(given, "pi", 1 + j - tuning.first_loss, 1 + j - tuning.last_loss),
        **targets,
        "beta": tuning.correction / max(_middle_of(targets), _MIN_TARGET),
        **_error_range(given, tuning.least_error, tuning.most_error),
    }
    return Rule(chosen, loop_gain=tuning.loop_gain * pace, pace=pace)


def _amplitude_control(shape: Shape, given: Changes) -> Rule:
    """Set up CAC, for optics that fix the step, the noise or the converters' range."""
    own_step = _CAC_STEP / max(1, given.get("j", Settings.j))
    optics = Settings().changed({"dt": own_step, **given_optics(given)})
    dt, j = optics.dt, optics.j
    amplitude = min(
        _CAC_MAX_AMPLITUDE,
        math.sqrt(_CAC_MAX_SATURATION * shape.pace / dt),
        (optics.full_scale or math.inf) / 2,
    )
    rate = amplitude**2 / 4
    if given.get("error_from") == "feedback":
        first_target = _CAC_FIRST_FEEDBACK_TARGET * rate**3
        last_target = _CAC_LAST_FEEDBACK_TARGET * rate**3
    else:
        first_target, last_target = _CAC_FIRST_TARGET * rate, _CAC_LAST_TARGET * rate
    targets = ramp(given, "alpha", first_target, last_target)
    first_pump = max(1 + j - _CAC_FIRST_LOSS * rate, _CAC_MIN_PUMP)
    chosen = {
        "dt": dt,
        **ramp(given, "pi", first_pump, 1 + j - _CAC_LAST_LOSS * rate),
        **targets,
        "beta": _CAC_CORRECTION * rate / max(_middle_of(targets), _MIN_TARGET * rate),
        "smoothing": _least_smoothing(optics.sample_rms / amplitude),
        "noise_floor": 1,
        **_error_range(given, _CAC_LEAST_ERROR, _CAC_MOST_ERROR),
    }
    return Rule(chosen, loop_gain=_CAC_LOOP_GAIN * rate * dt, pace=_CAC_PACE * rate * dt)


def _blended_tuning(shape: Shape) -> CfcTuning:
    """Return a geometric mean of CFC's two fits, weighted by how dense the problem is."""
    density = 1 - sparseness(shape)
    blended = np.array(_DENSE) ** density * np.array(_SPARSE) ** (1 - density)
    return CfcTuning._make(blended.tolist())


def _least_smoothing(noise: float) -> int:
    """Return the least smoothing that makes `noise`, a share of the amplitude, bearable."""
    for smoothing in _CAC_SMOOTHINGS:
        variance_left = noise**2 / (2 * smoothing - 1)
        if variance_left < _MAX_NOISE**2:
            return smoothing
    return max(_CAC_SMOOTHINGS)


def _middle_of(ends: Changes) -> float:
    """Return the mean of a ramp's two ends, or of the schedule that is in their place."""
    return sum(as_schedule(end).mean for end in ends.values()) / len(ends)


def _error_range(given: Changes, least: float, most: float) -> dict[str, float]:
    """Choose the error fields' start, and a range from `least` to `most` times that."""
    usual = min(max(_ERROR_START, given.get("e_min", 0)), given.get("e_max", Settings.e_max))
    start = given.get("e_start", usual)
    return {
        "e_start": start,
        "e_min": max(start * least, Settings.e_min),
        "e_max": min(start * most, Settings.e_max),
    }
