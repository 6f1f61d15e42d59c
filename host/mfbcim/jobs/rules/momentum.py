"""Turns the constants of a rule with momentum into settings.

The rules follow Leleu and Reifenstein's chaotic amplitude control with momentum (CACm). With
amplitudes x in units of their limit, and error fields e that start at 1, a round trip is

    x' = memory x + momentum (x - x_before) + gain e (J clip(sharpness x) + h) + noise
    e' = e (1 - correction (x^2 - target))

where `clip` holds its argument within -1 and 1. An emulation also holds x' within -1 and 1, and e
stays in its range. `tunings.py` has the constants; `gain` is that of a tuning, over a power of J's
greatest eigenvalue. It follows a ramp, or for weights of many scales a geometric schedule. The pump
is off, so the cavity only loses light, and the controller's self-feedback makes up the rest of
`memory`.
"""

import math
from typing import Any

from ..schedule import Schedule, as_schedule
from ..settings import Settings
from .choices import Changes, given_optics, ramp, rounded, tidied
from .shape import Shape
from .tunings import Tuning

# With the pump off and amplitudes this far below saturation, an emulated cavity is linear.
_LINEAR_AMPLITUDE = 0.01
# The most two-photon loss in a round trip, at the unit of amplitude.
_MAX_SATURATION = 0.1
# The most noise that a rule with momentum bears, in units of amplitude.
_MAX_NOISE = 0.12
# The gateware's gain must stay below one. So the error fields start this factor above the rule's
# gain, within these bounds, and the gain is divided by that start.
_ERROR_START_MARGIN = 1.1
_MIN_ERROR_START, _MAX_ERROR_START = 2.0, 16.0
# That limit is for each last place of a weight. In bytes, the largest weight has this many.
_MAX_WEIGHT_RANGE = 127
# The strongest field's displacement at an error field of 1 that its format holds, in amplitudes.
_MAX_FIELD_KICK = 32


def step_share(tuning: Tuning, shape: Shape) -> float:
    """Return the share of a full step at which J's most negative mode does not oscillate."""
    return min(1.0, tuning.reach * shape.greatest / shape.least)


def pace_of(tuning: Tuning, shape: Shape) -> float:
    """Return the rule's progress in a round trip, where a full step makes 1.

    With momentum the feedback acts as a force, so the time that a step spans goes as its root.
    """
    return math.sqrt(step_share(tuning, shape))


def has_walls(given: Changes) -> bool:
    """Say whether amplitudes are clipped at a limit, as if between two walls.

    An emulation clips them. A given `full_scale` stands for a bench, where nothing does.
    """
    if "amplitude_limit" in given:
        return bool(given["amplitude_limit"])
    return given.get("full_scale") is None


def is_quiet_enough(tuning: Tuning, given: Changes) -> bool:
    """Say whether the rule bears the given noise. Momentum amplifies it, and cannot average it."""
    optics, unit = _optics_and_unit(tuning, given)
    return math.hypot(optics.sample_rms, given.get("feedback_noise", 0)) < _MAX_NOISE * unit


def momentum_rule(tuning: Tuning, shape: Shape, given: Changes) -> dict[str, Any]:
    """Return the settings that make the controller follow the equations above."""
    optics, unit = _optics_and_unit(tuning, given)
    dt, step, pace = optics.dt, step_share(tuning, shape), pace_of(tuning, shape)

    # At less than a full step, a pulse forgets less and is pushed less.
    first_pump = as_schedule(given.get("pi", 0)).values[0]
    kept_by_cavity = 1 - (1 + optics.j - first_pump) * dt
    memories = [1 - step * (1 - memory) for memory in (tuning.first_memory, tuning.last_memory)]
    self_feedbacks = [memory - kept_by_cavity for memory in memories]
    strength = step * tuning.sharpness / shape.greatest**tuning.by_edge
    gains = [strength * tuning.first_gain, strength * tuning.last_gain]
    if tuning.gain_segments > 1:
        gains[-1] *= shape.scales.slack_range**tuning.by_slack
        gains = [min(gain, _most_gain(tuning, shape, given)) for gain in gains]

    # The controller multiplies the setting `gain` by dt j xi e.
    e_start = _error_start(max(gains), given)
    gain_settings = [gain / (dt * optics.j * shape.xi * e_start) for gain in gains]
    coupling_limit = given.get("coupling_limit") or unit / tuning.sharpness
    chosen = tidied(
        {
            "dt": dt,
            "g2": optics.g2,
            "pi": 0,
            "ramp": tuning.ramp,
            "rho_p": 0,
            "rho_a": 0,
            **ramp(given, "self_feedback", *self_feedbacks),
            "momentum": 1 - pace * (1 - tuning.momentum),
            **_gain(tuning, given, *gain_settings),
            "coupling_limit": coupling_limit,
            "field_amplitude": coupling_limit,  # h weighs as much as a spin at that limit
            **ramp(given, "alpha", tuning.first_target * unit**2, tuning.last_target * unit**2),
            "beta": tuning.correction * pace / (dt * unit**2),
            "e_start": e_start,
            "e_min": max(e_start * tuning.least_error, Settings.e_min),
            "e_max": min(e_start * tuning.most_error, Settings.e_max),
        }
    )
    if has_walls(given):
        chosen["amplitude_limit"] = rounded(unit)
    # The gateware rounds J's input to levels by dropping bits, so the full scale must be a level
    # times a power of two. A given full scale may not be. And with `adc_bits` given, widening the
    # full scale to fit could leave the signal up to one bit fewer. Levels also need a limit.
    adc_is_given = "full_scale" in given or "adc_bits" in given
    if not adc_is_given and given.get("coupling_limit", coupling_limit):
        chosen["coupling_levels"] = tuning.levels or None
    return chosen


def _gain(tuning: Tuning, given: Changes, first: float, last: float) -> dict[str, Any]:
    """Return the settings that take the gain from `first` to `last`, unless either is given."""
    if tuning.gain_segments == 1 or "gain" in given or given.get("gain_end") is not None:
        return ramp(given, "gain", first, last)
    shares = [k / tuning.gain_segments for k in range(tuning.gain_segments + 1)]
    gains = [rounded(first * (last / first) ** (share**tuning.gain_delay)) for share in shares]
    return {"gain": Schedule(zip(shares, gains, strict=True))}


def _most_gain(tuning: Tuning, shape: Shape, given: Changes) -> float:
    """Return the greatest gain, times the sharpness, that the formats hold for this problem."""
    for_weights = min(shape.scales.weight_range, _MAX_WEIGHT_RANGE) / _ERROR_START_MARGIN
    for_fields = _MAX_FIELD_KICK * tuning.sharpness / max(shape.scales.strongest_field, 1)
    return min(for_weights, for_fields) * _error_start(math.inf, given)


def _optics_and_unit(tuning: Tuning, given: Changes) -> tuple[Settings, float]:
    """Return the optics, and the amplitude that is x = 1 in the equations.

    Whatever is not given of the optics is chosen to have the tuning's loss and noise.
    """
    dt = tuning.loss / (1 + given.get("j", Settings.j))
    optics = Settings().changed({"dt": dt, **given_optics(given)})
    unsaturated = math.sqrt(_MAX_SATURATION / optics.dt)
    if given.get("amplitude_limit"):
        unit = given["amplitude_limit"]
    elif optics.full_scale:
        unit = min(tuning.share * optics.full_scale, unsaturated)
    elif "g2" in given:
        unit = min(optics.vacuum_rms / tuning.noise, unsaturated)
    elif "feedback_noise" in given:  # which is given beside the paper's amplitudes of about 1
        unit = min(1.0, unsaturated)
    else:
        unit = _LINEAR_AMPLITUDE
    if "g2" not in given:
        g2 = optics.g2 * (tuning.noise * unit / optics.vacuum_rms) ** 2
        optics = optics.changed({"g2": min(g2, 1.0)})
    return optics, unit


def _error_start(greatest_gain: float, given: Changes) -> float:
    """Return where the error fields start, inside any range that is given for them."""
    if "e_start" in given:
        return given["e_start"]
    least = max(_MIN_ERROR_START, _ERROR_START_MARGIN * greatest_gain, given.get("e_min", 0))
    return min(least, _MAX_ERROR_START, given.get("e_max", math.inf))
