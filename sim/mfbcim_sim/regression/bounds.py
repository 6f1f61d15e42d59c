"""How far one round trip in fixed point may lie from the float reference.

Each bound adds up the worst case of every rounding on the way, in last places (LP) of the formats
involved: a half for rounding, one for truncation. They hold wherever nothing saturates.
"""

import numpy as np

from mfbcim.chip import formats as f
from mfbcim.jobs.job import Job
from mfbcim.jobs.presolve import row_sums
from mfbcim.jobs.program import Program
from mfbcim.jobs.scaling import largest_weight
from mfbcim.jobs.settings import SCHEDULED

from ..reference.controller import Controller

_E_PLACE = 1 / f.ERROR_FACTOR.one


def _ramp(job: Job) -> float:
    """LP of a ramp's word: its two ends and its output round, and its step truncates."""
    ends = ([trip for trip, _value in job.settings.points(name)] for name in SCHEDULED)
    longest = max(np.diff(trips).max(initial=job.settings.ramp_trips) for trips in ends)
    return 1 + longest / f.RAMP.one


def _displacement_place(program: Program) -> int:
    return 1 << program.arithmetic.feedback_dropped


def _swing(job: Job, program: Program, rho: float) -> float:
    """Rounding the table's index moves tanh by at most its slope times half a step."""
    step = (1 << program.registers["law_shift"] >> 1) * program.scaled.unit
    return abs(rho) * (step / (job.settings.delta * largest_weight(job.problem)) + 2e-5)


def pump(job: Job, program: Program) -> float:
    return (_ramp(job) + 0.5) / f.PUMP.one + _swing(job, program, job.settings.rho_p)


def target(job: Job, program: Program) -> float:
    return (_ramp(job) + 0.5) * program.target_unit + _swing(job, program, job.settings.rho_a)


def coupling_words(program: Program, reference: Controller, x: np.ndarray) -> np.ndarray:
    """J m + h |m| in LP of the coupling word, before any rounding."""
    exact = reference.coupled(x[None])[0]
    place = program.scaled.unit * program.full_scale / f.SAMPLE.one
    return exact / place / 2 ** program.registers["sum_shift"]


def self_feedback(job: Job, program: Program, x: np.ndarray, before: np.ndarray) -> np.ndarray:
    """In units of g f. The ramp and the momentum round, and the sum truncates."""
    s = job.settings
    if not (any(s.extremes("self_feedback")) or s.momentum):
        return np.zeros(len(x))
    error = (_ramp(job) * np.abs(x) + 0.5 * np.abs(x - before)) / f.SELF_GAIN.one
    return (error + _displacement_place(program) * program.full_scale / f.FEEDBACK.one) / s.dt


def feedback(job: Job, program: Program, coupling: np.ndarray, e: np.ndarray) -> np.ndarray:
    """In units of g f, given the error fields exactly as the multiplier has them."""
    r, s = program.registers, job.settings
    coupling_error = np.full(job.problem.n, 0.5)
    if s.coupling_limit and not s.coupling_levels:  # the limit rounds to a sample's last place
        sums = row_sums(job.problem, np.abs(job.problem.weights)) / program.scaled.unit
        coupling_error += 0.5 * sums / 2 ** r["sum_shift"]
    if r["use_fields"] and r["steady_magnitude"]:  # the term rounds, and so does the bias
        coupling_error += 0.5 + r["steady_magnitude"] / f.BIAS.one
    elif r["use_fields"]:
        # The term rounds; so does the bias, against a magnitude of up to full scale; and the
        # magnitude has two truncations and a rounded 1/N.
        coupling_error += 0.5 + (0.5 * f.SAMPLE.one + 2.5 * np.abs(program.biases)) / f.BIAS.one
    strength = e / _E_PLACE  # the gain's mantissa is below one
    strength_error = 1 + strength * _ramp(job) / f.MANTISSA.one
    product = coupling_error * (strength + strength_error) + np.abs(coupling) * strength_error
    places = product / 2 ** r["feedback_shift"] + _displacement_place(program)
    return places * program.full_scale / f.FEEDBACK.one / s.dt


def error_field(
    job: Job,
    program: Program,
    reference: Controller,
    level: np.ndarray,
    level_error: np.ndarray | float,
) -> np.ndarray:
    """For the next e, where this e and the next are both seen only in their top 16 bits.

    `reference` is as it was before the round trip.
    """
    s, shift, e = job.settings, program.registers["beta_shift"], reference.e[0] + _E_PLACE
    surplus = np.abs(level**2 - reference.a[0])
    surplus_error = program.target_unit + target(job, program)
    surplus_error += (2 * np.abs(level) + level_error) * level_error
    beta_place = 2.0 ** -(f.ERROR_EXTRA + shift) / program.level_scale**2
    beta_dt, beta_error = reference.beta[0] * s.dt, beta_place * (1.5 + reference.trip / f.RAMP.one)
    rate_error = (beta_dt + beta_error) * surplus_error + beta_error * surplus
    rate_error += 2.0 ** -(f.ERROR_EXTRA + shift)
    return rate_error * e + 2 * _E_PLACE + (2 << program.arithmetic.error_dropped) / f.ERROR.one


def oscillator(
    x: np.ndarray, excess: np.ndarray, rate: float, noise: np.ndarray, k: float
) -> tuple[np.ndarray, np.ndarray]:
    """For the next mean, in full scales, and the next variance. `k` is dt g2 mu^2 at full scale.

    `rate` bounds the size of every gain or loss in a round trip, and j dt is below one.
    """
    mean_error, excess_error = 0.5 / f.AMPLITUDE_FACTOR.one, 1 / f.VARIANCE_FACTOR.one
    intensity_error = (2 * np.abs(x) + mean_error) * mean_error + 1 / f.INTENSITY.one
    rate_error = k * intensity_error + 1 / f.RATE.one
    reduction_error = excess_error + 1 / f.RATE.one
    mean = rate_error * (np.abs(x) + mean_error) + rate * mean_error
    mean += 2 * reduction_error * np.abs(noise) + 1 / f.AMPLITUDE.one
    decay_error = 2 * (3 * rate_error + reduction_error)
    variance = decay_error * (np.abs(excess) + excess_error) + 2 * rate * excess_error
    return mean, variance + rate_error + 1 / f.VARIANCE.one
