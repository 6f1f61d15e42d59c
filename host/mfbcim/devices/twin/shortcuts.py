"""Shorter ways through two steps of `pulses.py`, for the settings that are most used.

Where words are sure to be small, products can be taken in 16-bit lanes, and most saturations
cannot happen. Each step here says when it may be taken, and then gives the integers that
`arithmetic.py` does.
"""

from typing import Any

from ...chip import formats as f
from . import arithmetic, state
from .halves import (
    MAX_HALF,
    high_product,
    joined,
    narrowed,
    unsigned_high_product,
    wide_product,
)
from .lanes import Halves, any_set, below, load, maximum, minimum, spread, store, where
from .packed import HALF_BITS, dot
from .parts import inline
from .pulses import ERROR, FEEDBACK, OPTICS, discount, tally

_FEEDBACK_BITS, _MAX_SAMPLE = f.FEEDBACK.bits, f.SAMPLE.high
_HALF_RATE, _HALF_VARIANCE, _MAX_VARIANCE = f.RATE.one // 2, f.VARIANCE.one // 2, f.VARIANCE.high
_SOURCE_FACTOR = 1 << (f.VARIANCE.fraction - f.RATE.fraction + f.SPREAD_SHIFT)
# A register that is shifted left by so much makes its product's high half the wanted word.
_TWO_PHOTON_LIFT, _REDUCTION_LIFT = HALF_BITS - f.TWO_PHOTON_SHIFT, HALF_BITS - f.REDUCTION_SHIFT
_PUMP_RATE_LIFT = HALF_BITS - f.PUMP_RATE_SHIFT


@inline
def intensity(sample: Halves) -> Halves:
    """Square a sample into the format INTENSITY. The lowest sample gives 0."""
    size = maximum(sample, 0 - sample) << f.FACTOR_EXTRA
    return unsigned_high_product(size, size + size)


@inline
def has_plain_feedback(r: Any, batch: Any) -> bool:
    """Say whether this round trip's feedback is the paper's, with a target above zero."""
    has_self_feedback = r.momentum or r.self_gain_length or arithmetic.ramp_word(r.self_gain_start)
    if has_self_feedback or r.error_from_feedback or r.feedback_dropped or r.error_dropped:
        return False
    scalars = batch.scalars
    return not any_set(below(load(scalars, state.TARGET), 1) & load(scalars, state.ACTIVE))


@inline
def feed_back(r: Any, couplings: Any, batch: Any) -> None:
    """Do as `pulses.feed_back` does, if the batch `has_plain_feedback`."""
    scalars = batch.scalars
    gain = narrowed(arithmetic.ramp_word(load(scalars, state.GAIN_RAMP)))
    magnitude = where(r.steady_magnitude, r.steady_magnitude, load(scalars, state.MAGNITUDE))
    beta = narrowed(arithmetic.ramp_word(load(scalars, state.BETA_RAMP)))
    target = narrowed(load(scalars, state.TARGET))
    # Twice a large beta reads as 2^16 too little, which the product must make up for.
    twice_beta, beta_wraps = beta + beta, below(beta + beta, 0)
    feedback_saturated, error_saturated = spread(r.spins), spread(0)
    for i in range(r.spins):
        coupled, error = load(batch.coupled, i), load(batch.error, i)
        if r.use_fields:
            coupled += arithmetic.field_term(couplings.biases[i], magnitude)
        error_factor = narrowed(error >> f.ERROR_EXTRA)
        strength = unsigned_high_product(error_factor, gain + gain)
        total = wide_product(narrowed(coupled), strength) >> r.feedback_shift
        displacement, overflow = arithmetic.saturate(total, _FEEDBACK_BITS)
        store(batch.coupled, i, displacement)
        overflow |= (coupled + (MAX_HALF + 1)) >> HALF_BITS
        feedback_saturated = discount(feedback_saturated, overflow)

        level = narrowed(load(batch.average, i) >> f.SMOOTHED_EXTRA)
        # The lowest level's square is 2^15, which wraps. Taking the target away brings it back.
        surplus = intensity(level) + (below(level, -_MAX_SAMPLE) & MAX_HALF + 1) - target
        rate = high_product(surplus, twice_beta) + (surplus & beta_wraps)
        moved = error - (wide_product(rate, error_factor) >> r.beta_shift)
        store(batch.error, i, maximum(minimum(moved, r.error_max), r.error_min))
        error_saturated -= below(r.error_max, moved)
    tally(batch, FEEDBACK, feedback_saturated)
    tally(batch, ERROR, error_saturated)


@inline
def evolve_passive(r: Any, batch: Any) -> None:
    """Do as `pulses.evolve` does, for a cavity with no pump, saturation or injected noise."""
    saturated = spread(r.spins)
    for i in range(r.spins):
        amplitude, kick = load(batch.amplitude, i), load(batch.coupled, i)
        amplitude, overflow = arithmetic.evolve_passive(r, amplitude, kick)
        store(batch.amplitude, i, amplitude)
        saturated = discount(saturated, overflow)
    tally(batch, OPTICS, saturated)


@inline
def has_short_step(r: Any) -> bool:
    """Say whether every rate of the cavity fits 16 bits, whatever the pump and the pulse."""
    most_pump = r.dt << _PUMP_RATE_LIFT >> 1
    most_two_photon = r.nonlinearity << _TWO_PHOTON_LIFT >> 1
    lifted_coupling = r.out_coupling << _REDUCTION_LIFT
    fastest_decay = most_pump + r.loss + 3 * most_two_photon + (lifted_coupling >> 1)
    return fastest_decay < MAX_HALF and lifted_coupling <= MAX_HALF


@inline
def evolve(r: Any, batch: Any) -> None:
    """Do as `pulses.evolve` does, if the cavity `has_short_step` and no noise is injected."""
    pumped = narrowed(arithmetic.pump_rate(r, load(batch.scalars, state.PUMP)))
    saturated = spread(r.spins)
    for i in range(r.spins):
        amplitude, variance = load(batch.amplitude, i), load(batch.variance, i)
        mean = narrowed(arithmetic.rounded(amplitude, f.AMPLITUDE_EXTRA))
        excess, size = narrowed(variance >> f.VARIANCE_EXTRA), maximum(mean, 0 - mean)
        mean_square = unsigned_high_product(size, size + size)
        two_photon = unsigned_high_product(mean_square, r.nonlinearity << _TWO_PHOTON_LIFT)
        reduction = high_product(excess, r.out_coupling << _REDUCTION_LIFT)
        rate = pumped - two_photon - r.loss

        drift = wide_product(rate, mean) >> f.DRIFT_SHIFT
        back_action = wide_product(reduction, narrowed(load(batch.vacuum, i)))
        moved = amplitude + drift + (back_action >> f.BACK_ACTION_SHIFT) + load(batch.coupled, i)
        amplitude, overflow = arithmetic.confine(r, moved + 1)
        store(batch.amplitude, i, amplitude)

        decay = maximum(rate - two_photon - two_photon - reduction, -_HALF_RATE)
        change = dot(joined(decay, pumped - two_photon), joined(excess, _SOURCE_FACTOR))
        grown = maximum(variance + (change >> f.SPREAD_SHIFT), -_HALF_VARIANCE)
        store(batch.variance, i, minimum(grown, _MAX_VARIANCE))
        saturated = discount(saturated, overflow | below(_MAX_VARIANCE, grown))
    tally(batch, OPTICS, saturated)
