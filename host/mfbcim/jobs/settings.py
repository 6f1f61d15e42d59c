"""Every setting of a run, in the paper's units. The defaults are the paper's setting."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ..chip import formats as f
from ..chip.builds import ARITHMETICS
from ..errors import InputError
from ..util.validation import TINY, checked_keys, choice, integer, number, parse_field
from ..util.validation import as_number as as_number  # released from this module
from ..util.validation import within as within  # released from this module
from .schedule import Schedule, as_schedule, schedule_from_pairs, schedule_from_text
from .schedule_fit import fit_function, fit_values

MAX_COUNT = 2**31 - 1
# These take a number or a schedule. A number may ramp to the setting whose name adds `_end`.
SCHEDULED = ("pi", "alpha", "gain", "self_feedback")
_LARGE = 1e12
# The range of an error field, and the greatest that its format holds, one last place short.
_E_FLOOR, _E_CEILING = 2 / f.ERROR_FACTOR.one, 64.0
_E_HELD = f.ERROR.high / f.ERROR.one
_MAX_SELF_GAIN = 3.99

# A full scale that is chosen leaves this room above the amplitude that is expected.
_OVERSHOOT = 2.6  # where saturation holds the amplitudes
_FAINT_OVERSHOOT = 8  # far below saturation, where only the error fields do
_ABOVE_AMPLITUDE_LIMIT, _ABOVE_COUPLING_LIMIT = 1.25, 1.01
_NOISE_SIGMAS = 4
# The format of a noise level holds less than an eighth of full scale.
_SCALE_OVER_NOISE = 8.01


def _number(default: float | None, doc: str, low: float = -_LARGE, high: float = _LARGE) -> Any:
    return number(low, high, default, doc)


def _positive(default: float | None, doc: str, high: float = _LARGE) -> Any:
    return number(TINY, high, default, doc)


def _count(default: int | None, doc: str, low: int = 1, high: int = MAX_COUNT) -> Any:
    return integer(low, high, default, doc)


def _error_field(default: float, doc: str) -> Any:
    return number(_E_FLOOR, _E_CEILING, default, doc)


def _self_gain(default: float | None, doc: str) -> Any:
    return number(-_MAX_SELF_GAIN, _MAX_SELF_GAIN, default, doc)


@dataclass(frozen=True)
class RuleShare:
    """One of a run's rules: which trials of each cycle it takes, and the settings it changes."""

    name: str
    turns: tuple[int, ...]
    changes: Mapping[str, Any] = field(hash=False)


@dataclass(frozen=True)
class Settings:
    """Amplitudes are x = g mu, times are in photon lifetimes, and J's largest weight is 1."""

    round_trips: int = _count(4000, "The number of round trips in a trial.")
    trials: int = _count(32, "The number of trials in a run.")

    g2: float = _positive(
        1e-4, "The saturation parameter g^2, which sets the quantum noise.", high=1
    )
    j: float = _positive(1.0, "The measurement's out-coupling rate, relative to all other loss.")
    dt: float = _positive(0.025, "The time of one round trip, in photon lifetimes.", high=0.999)
    noise: str = choice(
        ("white", "unit"), "The vacuum noise w has variance 1/dt (white) or 1 (unit)."
    )
    amplitude_limit: float | None = _positive(None, "Emulated amplitudes are clipped at this size.")

    pi: float | Schedule = _number(
        0.2,
        "The pump rate p while the energy E equals the best so far, E_opt. It takes a schedule.",
    )
    alpha: float | Schedule = _number(
        1.0, "The target intensity a while E equals E_opt. It takes a schedule.", low=0
    )
    gain: float | Schedule = _number(
        1.0, "A factor on the feedback e j xi J m. It takes a schedule.", low=0
    )
    pi_end: float | None = _number(None, "The value to which pi ramps linearly.")
    alpha_end: float | None = _number(None, "The value to which alpha ramps linearly.", low=0)
    gain_end: float | None = _number(None, "The value to which gain ramps linearly.", low=0)
    ramp: float = _positive(1.0, "The share of a trial that the ramps take.", high=1)
    rho_p: float = _number(1.0, "The most that the pump rate falls as E rises above E_opt.")
    rho_a: float = _number(1.0, "The most that the target intensity grows as E rises above E_opt.")
    delta: float = _positive(0.2, "The energy, in largest weights, over which p and a follow E.")

    beta: float = _number(0.05, "The rate of the error fields, per photon lifetime.", low=0)
    gamma: float = _number(
        0.0, "The growth of beta per photon lifetime. It is not momentum.", low=0
    )
    tau: float | None = _positive(
        None, "The photon lifetimes with no new best that return beta to 0."
    )
    error_from: str = choice(
        ("amplitude", "feedback"), "The quantity whose square the error fields hold at the target."
    )
    e_start: float = _error_field(1.0, "The value of each error field at the start of a trial.")
    e_min: float = _error_field(_E_FLOOR, "The least value of an error field.")
    e_max: float = _error_field(_E_CEILING, "The greatest value of an error field.")
    smoothing: int = choice(
        (1, 2, 4, 8, 16), "The round trips over which signs and error fields average the samples."
    )
    noise_floor: float = _number(
        0.0, "The share of the noise's intensity that is added to the target.", low=0
    )
    field_gain: float = _number(1.0, "A factor on the fields h in the feedback.", low=0)

    detector_noise: float = _number(
        0.0, "The rms of the excess noise in a sample, over the vacuum's rms.", low=0
    )
    feedback_noise: float = _number(
        0.0, "The rms error of each round trip's displacement, as an amplitude.", low=0
    )
    pump_noise: float = _number(0.0, "The rms error of each pulse's pump rate p.", low=0)
    adc_offset: float = _number(
        0.0, "The offset of the emulated ADC, in full scales.", low=-0.99, high=0.99
    )
    adc_bits: int | None = _count(
        None, "The effective bits of the emulated ADC.", high=f.SAMPLE.bits
    )
    full_scale: float | None = _positive(
        None, "The amplitude that fills the ADC. If unset, it is chosen to fit."
    )

    self_feedback: float | Schedule = _self_gain(
        0.0,
        "The share of its own sample that displaces a pulse in each round trip. "
        "It takes a schedule.",
    )
    self_feedback_end: float | None = _self_gain(
        None, "The value to which self_feedback ramps linearly."
    )
    momentum: float = _self_gain(
        0.0, "The share of its sample's last change that displaces a pulse in each round trip."
    )
    coupling_limit: float | None = _positive(
        None, "The amplitude at which samples are clipped before J multiplies them."
    )
    coupling_levels: int | None = _count(
        None,
        "The odd number of levels to which samples are rounded before J multiplies them.",
        low=3,
        high=255,
    )
    field_amplitude: float | None = _positive(
        None, "The amplitude that multiplies h. If unset, the samples' mean magnitude does."
    )
    presolve: str = choice(
        ("off", "on"), "Whether to cap fields that pin a spin, and scale separate parts alike."
    )
    arithmetic: str = choice(
        tuple(ARITHMETICS), "The kind of build that the run is for. The device or `auto` sets it."
    )
    rules: tuple[RuleShare, ...] | None = field(
        default=None, metadata={"doc": "The rules that take turns at the trials. `auto` sets them."}
    )

    def __post_init__(self) -> None:
        for name in SPECS:
            object.__setattr__(self, name, checked(name, getattr(self, name)))
        for name in SCHEDULED:
            ramps = getattr(self, f"{name}_end") is not None
            if ramps and isinstance(getattr(self, name), Schedule):
                raise InputError(
                    f"{name} has a schedule, so {name}_end cannot be set too; "
                    "make that value the schedule's last point"
                )
        if not self.e_min <= self.e_start <= self.e_max:
            raise InputError(
                f"e_start ({self.e_start:g}) must lie between e_min ({self.e_min:g}) "
                f"and e_max ({self.e_max:g})"
            )
        if (1 + self.j) * self.dt >= 2:
            raise InputError(
                f"dt = {self.dt:g} is too long for j = {self.j:g}: (1 + j) dt must be below 2"
            )
        if self.coupling_levels and not (self.coupling_limit and self.coupling_levels % 2):
            raise InputError("coupling_levels must be odd, and needs a coupling_limit")

    def changed(self, changes: Mapping[str, Any]) -> "Settings":
        """Return a copy with these changes, which hold for every one of the rules.

        A schedule takes the place of a ramp, and so unsets the ramp's end.
        """
        changes = with_ramps_replaced({name: checked(name, x) for name, x in changes.items()})
        rules = self.rules and [
            replace(rule, changes={k: v for k, v in rule.changes.items() if k not in changes})
            for rule in self.rules
        ]
        return replace(self, **{"rules": rules, **changes})

    def points(self, name: str) -> list[tuple[int, float]]:
        """Return the round trips, counted from 0, and values that a `SCHEDULED` setting follows.

        It is linear between them and held outside them, whether it is steady, ramped or scheduled.
        """
        setting, end = getattr(self, name), getattr(self, f"{name}_end")
        if end is None:
            return as_schedule(setting).over(self.round_trips)
        return [(0, setting), (self.ramp_trips, end)]

    def extremes(self, name: str) -> tuple[float, float]:
        """Return the least and the greatest value of a `SCHEDULED` setting."""
        values = [*as_schedule(getattr(self, name)).values, *self.span(name)]
        return min(values), max(values)

    def span(self, name: str) -> tuple[float, float]:
        """Return the first and the last value of `pi`, `alpha`, `gain` or `self_feedback`."""
        values, end = as_schedule(getattr(self, name)).values, getattr(self, f"{name}_end")
        return values[0], values[-1] if end is None else end

    @property
    def ramp_trips(self) -> int:
        """The round trips that the ramps take."""
        return max(1, round(self.ramp * self.round_trips))

    @property
    def patience(self) -> int:
        """The time `tau` in round trips, or 0 if beta is never reset."""
        return 0 if self.tau is None else min(max(1, round(self.tau / self.dt)), MAX_COUNT)

    @property
    def error_range(self) -> tuple[float, float, float]:
        """The least, first and greatest error field, as far as the format holds them."""
        return min(self.e_min, _E_HELD), min(self.e_start, _E_HELD), min(self.e_max, _E_HELD)

    @property
    def vacuum_rms(self) -> float:
        """The measurement's own noise, g w / sqrt(4 j)."""
        return math.sqrt(self.g2 / (4 * self.j * (self.dt if self.noise == "white" else 1)))

    @property
    def sample_rms(self) -> float:
        """All the noise in a sample, from the vacuum and from the detector."""
        return self.vacuum_rms * math.hypot(1, self.detector_noise)

    @property
    def target_offset(self) -> float:
        """What `noise_floor` adds to a: the intensity of the noise that smoothing leaves."""
        return self.noise_floor * self.sample_rms**2 / (2 * self.smoothing - 1)

    @property
    def scale(self) -> float:
        """The amplitude at the converters' full scale."""
        if self.full_scale is not None:
            return self.full_scale
        if not self.coupling_levels:
            return self._least_scale
        # The gateware rounds by dropping bits, so a level must be a power of two of full scale.
        step = self._wanted_step
        constants = ARITHMETICS[self.arithmetic].constants
        if "coupling_shift" in constants:  # the build always drops that many
            return step * 2 ** (f.SAMPLE.fraction - constants["coupling_shift"])
        return step * 2 ** math.ceil(math.log2(self._least_scale / step))

    @property
    def _wanted_step(self) -> float:
        """The distance between coupling levels that would put the outermost at the limit."""
        assert self.coupling_limit and self.coupling_levels
        return self.coupling_limit / (self.coupling_levels // 2)

    @property
    def coupling_range(self) -> tuple[float, float]:
        """The coupling input's step (0 if it is not rounded) and its limit, as they are run."""
        if not self.coupling_levels:
            return 0.0, self.coupling_limit or math.inf
        step = self.scale * 2.0 ** round(math.log2(self._wanted_step / self.scale))
        return step, step * (self.coupling_levels // 2)

    @property
    def _least_scale(self) -> float:
        """The least full scale that the amplitudes and their noise will stay inside."""
        saturated_intensity = max(2.0, max(self.extremes("pi")) + abs(self.rho_p) - self.j)
        signal = _OVERSHOOT * math.sqrt(saturated_intensity)
        target = math.sqrt(max(self.extremes("alpha")) + abs(self.rho_a))
        if (self.beta or self.gamma) and self.error_from == "amplitude" and target:
            signal = max(_OVERSHOOT * target, min(_FAINT_OVERSHOOT * target, signal))
        if self.amplitude_limit is not None:
            signal = min(signal, _ABOVE_AMPLITUDE_LIMIT * max(self.amplitude_limit, target))
        if self.coupling_levels:
            signal = max(signal, _ABOVE_COUPLING_LIMIT * (self.coupling_limit or 0))
        noisiest = max(self.sample_rms, self.feedback_noise)
        return max(signal + _NOISE_SIGMAS * self.sample_rms, _SCALE_OVER_NOISE * noisiest)


SPECS = {spec.name: spec for spec in fields(Settings)}
# The settings that release 0.1.0 lacked. Their defaults change nothing.
ADDED = tuple(SPECS)[tuple(SPECS).index("full_scale") + 1 :]


def _rules(value: Any) -> tuple[RuleShare, ...] | None:
    """Check the setting `rules`, given as RuleShares or as the mappings that JSON makes of them."""
    if value is None or value == "none":
        return None
    rules = []
    try:
        for rule in value:
            parts = checked_keys(RuleShare, getattr(rule, "__dict__", rule), "each of the rules")
            changes = {name: checked(name, x) for name, x in parts["changes"].items()}
            turns = sorted(as_number("a turn", turn, whole=True) for turn in parts["turns"])
            rules.append(RuleShare(str(parts["name"]), tuple(turns), changes))
    except (TypeError, AttributeError):
        raise InputError("rules must be `none`, or a list as a result's settings has") from None
    turns = sorted(turn for rule in rules for turn in rule.turns)
    if turns != list(range(len(turns))) or not all(rule.turns for rule in rules):
        raise InputError("each rule needs a turn, and the turns must count from 0, each once")
    if any(rule.changes.keys() & {"trials", "round_trips", "presolve", "rules"} for rule in rules):
        raise InputError("a rule cannot change trials, round_trips, presolve or rules")
    return tuple(rules) or None


def _is_meant_as_schedule(value: Any) -> bool:
    if isinstance(value, str):
        return ":" in value
    return callable(value) or np.iterable(value)


def _schedule(name: str, value: Any) -> Schedule:
    """Make a schedule of text, a function of the share, pairs of share and value, or values."""
    if isinstance(value, str):
        return schedule_from_text(name, value)
    if callable(value):
        return fit_function(name, value)
    try:
        array = np.zeros(0) if np.iscomplexobj(value) else np.asarray(value, float)
    except (TypeError, ValueError, OverflowError):  # it is ragged, or holds more than numbers
        array = np.zeros(0)
    if array.size and array.ndim == 1:
        return fit_values(name, array)
    if array.size and array.shape[1:] == (2,):
        return schedule_from_pairs(name, array)
    raise InputError(
        f"{name} must be a number, a list of (share of the trial, value) pairs, "
        "a function of that share, or a 1-D array of values"
    )


def _number_or_schedule(name: str, value: Any) -> float | Schedule:
    """Check one of the `SCHEDULED` settings. Each point must be in the range of the number."""
    if not _is_meant_as_schedule(value):
        return parse_field(SPECS[name], value)
    return Schedule((share, parse_field(SPECS[name], x)) for share, x in _schedule(name, value))


def with_ramps_replaced(changes: Mapping[str, Any]) -> dict[str, Any]:
    """Add an unset `_end` for each schedule among these checked changes, unless they set it.

    Laid over other settings, the result then replaces their ramp with the schedule.
    """
    scheduled = [name for name in SCHEDULED if isinstance(changes.get(name), Schedule)]
    return {f"{name}_end": None for name in scheduled} | dict(changes)


def checked(name: str, value: Any) -> Any:
    """Return `value`, which may be text from the command line, as the setting `name` holds it."""
    if name not in SPECS:
        close = difflib.get_close_matches(str(name), SPECS, 1)
        hint = f"did you mean {close[0]}?" if close else f"the settings are {', '.join(SPECS)}"
        raise InputError(f"there is no setting named {name!r}; {hint}")
    if name in SCHEDULED:
        return _number_or_schedule(name, value)
    if name == "rules":
        return _rules(value)
    if _is_meant_as_schedule(value):
        raise InputError(
            f"{name} must be one value, not {value!r}; only {', '.join(SCHEDULED[:-1])} and "
            f"{SCHEDULED[-1]} take a schedule"
        )
    return parse_field(SPECS[name], value)
