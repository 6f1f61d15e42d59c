"""Compiles a job into register values and tables. The twin and the gateware run from just these.

`compile_job` gathers them from one function for each block of the controller. In those, `s` is the
job's `Settings`, and a word is a number in one of the fixed-point formats of `chip/formats.py`.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..chip import formats as f
from ..chip.arithmetic import FULL, Arithmetic
from ..chip.builds import Build
from ..chip.registers import REGISTERS
from ..chip.schedules import Segments, one_ramp, through
from ..errors import InputError, MfbcimWarning
from .job import Job, Sampling
from .limits import check_arithmetic
from .presolve import row_sums
from .scaling import Scaled, coupling_strength, largest_weight, scale
from .schedule import Schedule
from .settings import Settings

MAX_SHIFT = 30
# tanh is within half a last place of 1 beyond this.
_TANH_REACH = 6.0
# Rounding a coefficient by more than this share of itself earns a warning.
_COARSE = 0.05
# The coupling word spans four full scales. With a row's sum divided by this share of the row's
# norm, the word holds three standard deviations of that sum on random signs.
_ROW_NORM_SHARE = 0.75
# Under CFC, the error fields square a feedback of up to this many times the target's amplitude.
_FEEDBACK_OVER_TARGET = 3
# New bests prolong a ramp of beta, so it has room for this many times its patience.
_PATIENCES = 4
# dt gain j xi must be below one, for J in integers.
_MAX_LOOP_GAIN = 0.99

Registers = dict[str, int]
Schedules = dict[str, Segments]


@dataclass(frozen=True, eq=False)
class Program:
    """All the integers of one job on one build, and the scales that give them their meaning."""

    scaled: Scaled  # J and h
    registers: Registers
    law: np.ndarray  # [entries, 2]: rho_p tanh and rho_a tanh
    biases: np.ndarray  # h, as the feedback adds it
    full_scale: float  # the amplitude of a full-scale sample
    level_scale: float  # the full scale of whatever the error fields square
    arithmetic: Arithmetic = FULL  # of the build that it was compiled for
    schedules: Schedules = field(default_factory=dict)  # by the names in SCHEDULED

    @property
    def sample_unit(self) -> float:
        """The amplitude g m of the last place of a sample word."""
        return self.full_scale / f.SAMPLE.one

    @property
    def target_unit(self) -> float:
        """The intensity of the last place of a target word."""
        return self.level_scale**2 / f.INTENSITY.one


def compile_job(job: Job, build: Build, emulated: bool = True) -> Program:
    """Compile a job of one rule. Settings that only the emulator uses are checked only if it runs.

    Raises `InputError` for a setting that the build or its formats cannot hold.
    """
    s, scaled, arithmetic = job.settings, scale(job.problem, build), build.arithmetic
    check_arithmetic(s, build, has_fields=bool(scaled.fields.any()), emulated=emulated)
    feedback, gain, biases, level_scale = _feedback(scaled, s, arithmetic)
    law, table, pump, target = _law(scaled, s, level_scale)
    schedules = {"pump": pump, "target": target, "gain": gain, "self_gain": _self_gain(s)}
    stop_energy = f.ENERGY.low
    if job.target is not None:
        stop_energy = scaled.energy_floor(job.problem.energy_of(job.target))
    registers = {
        "spins": job.problem.n,
        "adc_offset": 0,
        "smoothing": s.smoothing.bit_length() - 1,  # as a power of two
        **_coupling_input(s),
        **feedback,
        "momentum": _word(s.momentum, f.SELF_GAIN, "momentum", faithful=True),
        **_error_fields(s, level_scale, job.round_trips, arithmetic),
        **law,
        "round_trips": job.round_trips,
        "stop_energy": stop_energy,
        "seed": job.seed,
        **(_optics(s, arithmetic) if emulated else {}),
        "first_trial": job.first_trial,
        "trials": s.trials,
        "record_trials": len(job.recorded_trials),
        **sampling_registers(job.sampling, scaled),
        "trace_every": job.tracing.every if job.tracing else 0,
    }
    for name, schedule in schedules.items():
        registers |= schedule.registers(name)
    registers |= arithmetic.constants
    if arithmetic.counts_pairs:
        registers["pairs"] = int(np.count_nonzero(scaled.weights))
    return Program(
        scaled=scaled,
        registers={name: registers[name] for name in REGISTERS if name in registers},
        law=table,
        biases=biases,
        full_scale=s.scale,
        level_scale=level_scale,
        arithmetic=arithmetic,
        schedules=schedules,
    )


def sampling_registers(sampling: Sampling | None, scaled: Scaled) -> Registers:
    """Set up the histogram and the recording of low states.

    A bin is the least power of two of J's integer unit with which the bins cover the range.
    """
    if sampling is None:
        return {"record_states": 0}
    base = scaled.energy_floor(sampling.lowest)
    span = scaled.energy_floor(sampling.highest) - base + 1
    window = scaled.energy_floor(sampling.window or 0)
    _least, widest_window = REGISTERS["state_window"].limits
    inner_bins = f.HISTOGRAM_BINS - 2  # the first and the last count what lies outside
    return {
        "record_states": 0 if sampling.window is None else 1,
        "state_window": min(window, widest_window),
        "histogram_base": base,
        "histogram_shift": ((span - 1) // inner_bins).bit_length(),
    }


def _coupling_input(s: Settings) -> Registers:
    """Set where samples are clipped, and how many low bits they lose, before J multiplies them."""
    step, limit = s.coupling_range
    shift = round(math.log2(step / s.scale)) + f.SAMPLE.fraction if step else 0
    word = round(min(limit / s.scale, 1) * f.SAMPLE.one)
    if shift < 0 or not word:
        raise InputError("coupling_limit is too small beside the full scale: it rounds to zero")
    if step and limit >= s.scale:
        raise InputError(f"coupling_levels would reach {limit:.3g}, which is not inside full_scale")
    if step and s.coupling_limit and abs(limit / s.coupling_limit - 1) > _COARSE:
        message = f"coupling_limit becomes {limit:.3g}: a level is a power of two of full_scale"
        warnings.warn(message, MfbcimWarning, stacklevel=2)
    return {"coupling_limit": word, "coupling_shift": shift}


class _Feedback(NamedTuple):
    registers: Registers
    gain: Segments
    biases: np.ndarray
    level_scale: float


def _feedback(scaled: Scaled, s: Settings, arithmetic: Arithmetic) -> _Feedback:
    """Set up the displacement dt gain j xi e (J m + h).

    The gateware shifts the sum J m down by `sum_shift`, adds h as a bias, multiplies by e and a
    ramped mantissa, and shifts down again by `feedback_shift`.
    """
    problem = scaled.problem
    j_xi = s.j * coupling_strength(problem) * scaled.unit  # for J in integers
    if scaled.rounding:
        s = _with_gain_held(s, _MAX_LOOP_GAIN / (s.dt * j_xi))
    strongest = max(s.extremes("gain")) * j_xi
    if s.dt * strongest >= 1:
        raise InputError(
            f"dt gain j xi comes to {s.dt * strongest:.3g}: one round trip's feedback would "
            "overshoot. Lower dt or gain"
        )
    fields = s.field_gain * scaled.fields
    row_norms = np.sqrt(row_sums(problem, scaled.weights.astype(np.float64) ** 2) + fields**2)
    sum_shift, feedback_shift = _shifts(s.dt * strongest, row_norms.max(), arithmetic)
    mantissa = s.dt * j_xi * 2 ** (sum_shift + feedback_shift)
    gain = _segments(s, "gain", lambda gain: _word(gain * mantissa, f.MANTISSA, "gain"))

    biases, steady_magnitude = _steady_fields(fields / 2**sum_shift, s, arithmetic)
    _word(np.abs(biases).max(), f.BIAS, "the largest field, beside dt, gain and field_gain,")
    bias_words = np.minimum(np.rint(biases * f.BIAS.one), f.BIAS.high).astype(np.int32)
    level_scale, level_shift = _error_level(s, feedback_shift)

    # The mean magnitude needs a division by N, which is a shift and then a scale.
    magnitude_shift = problem.n.bit_length() - 1
    magnitude_scale = round(f.MANTISSA.one * 2**magnitude_shift / problem.n)
    registers = {
        "use_fields": 1 if scaled.fields.any() else 0,
        "magnitude_shift": magnitude_shift,
        "magnitude_scale": min(magnitude_scale, f.MANTISSA.high),
        "steady_magnitude": steady_magnitude,
        "sum_shift": sum_shift,
        "feedback_shift": feedback_shift,
        "error_from_feedback": 1 if s.error_from == "feedback" else 0,
        "level_shift": level_shift,
    }
    return _Feedback(registers, gain, bias_words, level_scale)


def _with_gain_held(s: Settings, most: float) -> Settings:
    """Hold a scheduled gain at `most`, with a warning.

    `auto` chooses one to reach the problem's least weights, without knowing the build. A build that
    rounds those away has no room for that gain, and no use for it.
    """
    if not isinstance(s.gain, Schedule) or max(s.gain.values) <= most:
        return s
    message = f"the gain is held at {most:.3g}, the most that this build's coarse weights allow"
    warnings.warn(message, MfbcimWarning, stacklevel=2)
    return s.changed({"gain": [(share, min(gain, most)) for share, gain in s.gain]})


def _shifts(coefficient: float, row_norm: float, arithmetic: Arithmetic) -> tuple[int, int]:
    """Return `sum_shift` and `feedback_shift`, which leave a mantissa just below one.

    `coefficient` is the greatest dt gain j xi, and `row_norm` that of the strongest row of J and h.
    The first shift is the least that makes that row fit, which keeps the sum's last place fine.
    """
    sum_shift = math.ceil(math.log2(max(_ROW_NORM_SHARE * row_norm, 1)))
    sum_shift = min(sum_shift, _headroom(coefficient) if coefficient else MAX_SHIFT)
    feedback_shift = _headroom(coefficient * 2**sum_shift)
    if "feedback_shift" in arithmetic.constants:  # so the first shift must do the work of both
        fixed = arithmetic.constants["feedback_shift"]
        return min(sum_shift + feedback_shift - fixed, 2**arithmetic.sum_shift_bits - 1), fixed
    return sum_shift, feedback_shift


def _steady_fields(
    biases: np.ndarray, s: Settings, arithmetic: Arithmetic
) -> tuple[np.ndarray, int]:
    """Split h times `field_amplitude` into biases and the register `steady_magnitude`.

    That register is the least that lets the biases fit, which keeps them precise. It is 0 with no
    `field_amplitude`, and the gateware then multiplies the biases by the samples' mean magnitude.
    """
    if s.field_amplitude is None:
        return biases, 0
    terms = biases * (s.field_amplitude / s.scale * f.SAMPLE.one)
    if "steady_magnitude" in arithmetic.constants:
        magnitude = arithmetic.constants["steady_magnitude"]
    else:
        needed = math.ceil(np.abs(terms).max() * f.BIAS.one / f.BIAS.high)
        magnitude = min(max(needed, 1), f.MANTISSA.high)
    return terms / magnitude, magnitude


def _error_level(s: Settings, feedback_shift: int) -> tuple[float, int]:
    """Return the full scale of what the error fields square, and the shift that gives it."""
    if s.error_from == "amplitude":
        return s.scale, 0
    finest = s.scale / s.dt / 2 ** (f.ERROR_FACTOR.fraction + feedback_shift)
    wanted = _FEEDBACK_OVER_TARGET * math.sqrt(max(s.extremes("alpha")) + abs(s.rho_a)) or 1
    shift = min(max(math.ceil(math.log2(wanted / finest)), 0), MAX_SHIFT)
    return finest * 2**shift, shift


def _self_gain(s: Settings) -> Segments:
    """Return the schedule of the self-feedback."""
    return _segments(s, "self_feedback", lambda x: _word(x, f.SELF_GAIN, "self_feedback"))


def _error_fields(
    s: Settings, level_scale: float, round_trips: int, arithmetic: Arithmetic
) -> Registers:
    """Set the range of the error fields, and their rate beta as a ramped mantissa and a shift."""
    longest_ramp = min(round_trips, _PATIENCES * s.patience or s.round_trips)
    words_per_beta = s.dt * level_scale**2 * 2**f.ERROR_EXTRA
    greatest_beta = s.beta + s.gamma * s.dt * longest_ramp
    greatest_mantissa = greatest_beta * words_per_beta / f.MANTISSA.one
    shift = arithmetic.constants.get("beta_shift", _headroom(greatest_mantissa))
    _word(greatest_mantissa * 2**shift, f.MANTISSA, "beta (with gamma, dt and the full scale)")
    words_per_beta *= 2**shift
    kept_bits = -1 << arithmetic.error_dropped
    least, first, greatest = (round(e * f.ERROR.one) & kept_bits for e in s.error_range)
    return {
        "beta_shift": shift,
        "error_start": first,
        "error_min": least,
        "error_max": greatest,
        "beta_start": min(round(s.beta * words_per_beta), f.MANTISSA.high) * f.RAMP.one,
        "beta_step": min(round(s.gamma * s.dt * words_per_beta * f.RAMP.one), f.RAMP.high),
        "beta_timeout": s.patience,
    }


class _Law(NamedTuple):
    registers: Registers
    table: np.ndarray
    pump: Segments
    target: Segments


def _law(scaled: Scaled, s: Settings, level_scale: float) -> _Law:
    """Set the schedules of pi and alpha, and make the table by which both follow the energy."""
    per_intensity = 1 / level_scale**2

    def target_of(alpha: float) -> float:
        return (alpha + s.target_offset) * per_intensity

    _word(max(map(abs, s.extremes("pi"))) + abs(s.rho_p), f.PUMP, "the pump (pi and rho_p)")
    _word(
        target_of(max(s.extremes("alpha"))) + abs(s.rho_a) * per_intensity,
        f.INTENSITY,
        "the target (alpha and rho_a, over the full scale squared)",
        faithful=bool(s.beta or s.gamma),  # with both at zero, nothing uses the target
    )

    # An entry covers 2^shift integer energies, and the last serves for all beyond it.
    delta = s.delta * largest_weight(scaled.problem) / scaled.unit
    reach = min(_TANH_REACH * delta, f.ENERGY.high)
    shift = math.ceil(math.log2(max(reach / (f.LAW_ENTRIES - 1), 1)))
    last = math.ceil(reach / 2**shift)
    tanh = np.tanh(np.arange(last + 1) * 2.0**shift / delta)
    swings = [s.rho_p * f.PUMP.one, s.rho_a * per_intensity * f.INTENSITY.one]
    table = np.clip(np.rint(np.outer(tanh, swings)), -f.PUMP.high, f.PUMP.high)
    return _Law(
        registers={"law_shift": shift, "law_last": last},
        table=table.astype(np.int32),
        pump=_segments(s, "pi", lambda pi: _word(pi, f.PUMP, "pi")),
        target=_segments(s, "alpha", lambda alpha: _word(target_of(alpha), f.INTENSITY, "alpha")),
    )


def _optics(s: Settings, arithmetic: Arithmetic) -> Registers:
    """Set up the emulated cavity, its noises and its ADC."""

    def level(rms: float, of: f.Format, cause: str) -> int:
        return _word(rms * of.one, f.NOISE_LEVEL, cause, faithful=True)

    if arithmetic.has_cavity:
        vacuum = s.vacuum_rms / s.scale
        detector = s.detector_noise * vacuum
    else:  # with no back-action, one draw serves for both noises
        vacuum, detector = s.sample_rms / s.scale, 0
    amplitude = f.AMPLITUDE_FACTOR
    limit = min(s.amplitude_limit or math.inf, s.scale) / s.scale
    return {
        "dt": _word(s.dt, f.MANTISSA, "dt", faithful=True),
        "out_coupling": _word(s.j * s.dt, f.MANTISSA, "j dt", faithful=True),
        "loss": _word((1 + s.j) * s.dt, f.RATE, "(1 + j) dt", faithful=True),
        "nonlinearity": _word(s.dt * s.scale**2, f.NONLINEARITY, "dt times full_scale squared"),
        "amplitude_limit": min(round(limit * amplitude.one), amplitude.high),
        "vacuum_noise": level(vacuum, amplitude, "the vacuum noise (g2, against the full scale)"),
        "detector_noise": level(detector, amplitude, "detector_noise"),
        "feedback_noise": level(s.feedback_noise / s.scale, amplitude, "feedback_noise"),
        "pump_noise": level(s.pump_noise * s.dt, f.RATE, "pump_noise"),
        "injected_offset": _word(s.adc_offset, f.SAMPLE, "adc_offset"),
        "dropped_bits": f.SAMPLE.bits - (s.adc_bits or f.SAMPLE.bits),
    }


def _segments(s: Settings, name: str, word_of: Callable[[float], int]) -> Segments:
    """Compile the schedule or the ramp of the setting `name`. `word_of` rounds one value."""
    if isinstance(getattr(s, name), Schedule):
        return through([(trip, word_of(value)) for trip, value in s.points(name)])
    first, last = map(word_of, s.span(name))
    return one_ramp(first, last, s.ramp_trips)


def _word(value: float, form: f.Format, cause: str, faithful: bool = False) -> int:
    """Round a value to a word of `form`, or refuse it and name the settings in `cause`.

    A `faithful` coefficient is also refused if it rounds to zero, and warned of if it rounds far.
    """
    exact = value * form.one
    if not form.low <= exact < form.high + 1:
        raise InputError(
            f"{cause} is beyond the fixed-point range: it comes to {value:.4g}, "
            f"and the format holds less than {-form.low / form.one:g}"
        )
    word = min(round(exact), form.high)
    if faithful and exact and not word:
        raise InputError(f"{cause} is too small for the fixed-point formats: it rounds to zero")
    if faithful and abs(word - exact) > _COARSE * abs(exact):
        message = f"{cause} is rounded by {abs(word / exact - 1):.0%} in fixed point"
        warnings.warn(message, MfbcimWarning, stacklevel=2)
    return word


def _headroom(value: float) -> int:
    """Return the greatest shift for which value * 2^shift is below one, from 0 to MAX_SHIFT."""
    if not value:
        return 0
    _mantissa, exponent = math.frexp(value)
    return min(max(-exponent, 0), MAX_SHIFT)
