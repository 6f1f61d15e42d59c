"""The steps of a round trip that pass over every pulse, in the order in which they run.

`measure` and `evolve` are the emulated optics of a build with a cavity. The rest is the controller.

A step may make several short passes where one long one would do. That lets the CPU overlap one
pulse's chain of operations with the next pulse's.
"""

from typing import Any

import numpy as np

from ...chip import formats as f
from ...chip.registers.core import SATURATION_KINDS
from . import arithmetic, state
from .couplings import multiply
from .lanes import (
    LANES,
    SIGN,
    TRUE,
    Lanes,
    any_set,
    below,
    load,
    load_pair,
    maximum,
    spread,
    store,
    where,
)
from .layout import SPIN_SHIFT
from .parts import inline
from .quads import multiply_bytes, pair_sum
from .subsets import COLUMN, multiply_subsets

# Once one pulse in this many has flipped in some lane, it is quicker to sum the energy afresh.
_MANY_FLIPS = 3
_MAX_SAMPLE = f.SAMPLE.high
# The rows of `Batch.overflows`.
SAMPLE, FEEDBACK, ERROR, OPTICS = map(
    SATURATION_KINDS.index, ("sample", "feedback", "error", "optics")
)


@inline
def tally(batch: Any, kind: int, count: Lanes) -> None:
    """Add to the saturations of one kind. Idle lanes compute too, but do not count."""
    active = load(batch.scalars, state.ACTIVE)
    store(batch.overflows, kind, load(batch.overflows, kind) + (count & active))


@inline
def discount(saturated: Lanes, overflow: Lanes) -> Lanes:
    """Take one from a count where a pulse did not overflow.

    A count that starts from all the pulses needs fewer instructions than one that starts from none.
    """
    return saturated + where(overflow, 0, TRUE)


@inline
def measure(r: Any, batch: Any) -> None:
    """Draw all of this round trip's noise, and sample each emulated pulse into `batch.latest`."""
    trial, trip = load(batch.scalars, state.TRIAL), load(batch.scalars, state.TRIP)
    for i in range(r.spins):
        vacuum_bits, _ = arithmetic.measurement_bits(r.seed, trial, trip, i)
        store(batch.vacuum, i, vacuum_bits)

    injecting = r.detector_noise or r.feedback_noise or r.pump_noise
    if injecting:
        for i in range(r.spins):
            vacuum_bits, detector_bits = arithmetic.measurement_bits(r.seed, trial, trip, i)
            feedback_bits, pump_bits = arithmetic.injection_bits(
                r.seed, trial, vacuum_bits, detector_bits
            )
            kick = arithmetic.draw(feedback_bits, r.feedback_noise) << f.AMPLITUDE_EXTRA
            store(batch.detector_noise, i, arithmetic.draw(detector_bits, r.detector_noise))
            store(batch.feedback_noise, i, kick)
            store(batch.pump_noise, i, arithmetic.draw(pump_bits, r.pump_noise))

    saturated = spread(r.spins)
    for i in range(r.spins):
        disturbance = vacuum = arithmetic.draw(load(batch.vacuum, i), r.vacuum_noise)
        if injecting:
            disturbance += load(batch.detector_noise, i)
        sample, overflow = arithmetic.homodyne(r, load(batch.amplitude, i), disturbance)
        store(batch.vacuum, i, vacuum)
        store(batch.latest, i, sample)
        saturated = discount(saturated, overflow)
    tally(batch, SAMPLE, saturated)


@inline
def receive(r: Any, batch: Any, streamed: Any, step: int) -> None:
    """Take each pulse's sample from row `step` of the host's stream, into `batch.latest`."""
    for i in range(r.spins):
        sample, overflow = arithmetic.calibrate(r, streamed[step, i])
        store(batch.latest, i, sample)
        tally(batch, SAMPLE, where(overflow, 1, 0))


@inline
def _pair_sum_change(couplings: Any, batch: Any, flips: int) -> Lanes:
    """How the sum of J s s has changed, from the rows of J whose spins have flipped.

    A pair's term changes only if just one of its spins flipped. So each flipped spin adds twice
    its new value times the field of the steady spins. `batch.coupled` is free to hold that field.
    """
    steady, flipped, fields = batch.steady, batch.flipped, batch.coupled
    if couplings.spin_burst:
        burst = couplings.spin_burst
        multiply_bytes(couplings, steady, batch.packed, flipped, flips, burst, fields)
    else:
        multiply(couplings, steady, batch.packed, flipped, flips, 0, fields)
    change = spread(0)
    for at in range(flips):
        i = flipped[at]
        negative = load(batch.average, i) >> SIGN
        spin_times_field = (load(fields, i) ^ negative) - negative
        is_steady = load_pair(steady, i * LANES, i * LANES)  # it flipped only in other lanes
        change += where(is_steady, 0, spin_times_field)
    return change << 1


@inline
def _smooth(r: Any, batch: Any, i: int) -> tuple[Lanes, Lanes, Lanes]:
    """Average pulse i's sample. Returns J's input, and masks of its new and its old spin's sign."""
    sample, old_average = load(batch.latest, i), load(batch.average, i)
    # The paper's rule neither smooths nor clips its samples, and is spared the work.
    average, coupling_input = sample << f.SMOOTHED_EXTRA, sample
    if r.smoothing:
        average = arithmetic.smooth(r, old_average, sample)
    if r.coupling_shift or r.coupling_limit <= _MAX_SAMPLE:
        coupling_input = arithmetic.coupling_input(r, sample)
    store(batch.average, i, average)
    return coupling_input, average >> SIGN, old_average >> SIGN


@inline
def _couple_by_terms(r: Any, couplings: Any, batch: Any) -> Lanes:
    """Leave J m in `batch.coupled`, and return the sum of J s s, from one product."""
    for i in range(r.spins):
        coupling_input, negative, _ = _smooth(r, batch, i)
        store(batch.table, COLUMN + i, coupling_input + (negative & 1 << SPIN_SHIFT))
    multiply_subsets(couplings, batch.table, batch.coupled)
    cut = spread(0)  # the weight of the pairs whose spins differ
    for i in range(r.spins):
        sums = load(batch.coupled, i)
        spin_part = (sums + (1 << SPIN_SHIFT >> 1)) & -1 << SPIN_SHIFT
        cut += (spin_part >> SPIN_SHIFT) & below(-1, load(batch.average, i))
        store(batch.coupled, i, arithmetic.rounded(sums - spin_part, r.sum_shift))
    return couplings.weight_sum - (cut << 1)


@inline
def _couple_by_rows(r: Any, couplings: Any, batch: Any) -> Lanes:
    """Leave J m in `batch.coupled`, and return the sum of J s s, from a product for each."""
    active = load(batch.scalars, state.ACTIVE)
    # To fit a byte, a rounded sample sheds its low places, which are zero.
    dropped = r.coupling_shift if couplings.level_burst else 0

    # Prepare the two columns for J, and list the spins that have flipped.
    flips = 0
    for i in range(r.spins):
        coupling_input, negative, was_negative = _smooth(r, batch, i)
        store(batch.sample, i, coupling_input >> dropped)
        store(batch.steady, i, negative + was_negative + 1)  # the mean of the old and new spins
        # Every pulse is written to the list's end, so that the CPU has no branch to mispredict.
        batch.flipped[np.uint64(flips)] = i
        if any_set((negative ^ was_negative) & active):
            flips += 1

    if couplings.spin_burst and _MANY_FLIPS * flips > r.spins:
        pairs = pair_sum(couplings, batch.average, batch.packed)
    else:
        change = _pair_sum_change(couplings, batch, flips)
        pairs = load(batch.scalars, state.PAIR_SUM) + (change & active)
    store(batch.scalars, state.PAIR_SUM, pairs)

    rows, coupled = couplings.order, batch.coupled
    if couplings.level_burst:
        burst = couplings.level_burst
        multiply_bytes(couplings, batch.sample, batch.packed, rows, len(rows), burst, coupled)
        for i in range(r.spins):
            store(coupled, i, arithmetic.rounded(load(coupled, i) << dropped, r.sum_shift))
    else:
        multiply(couplings, batch.sample, batch.packed, rows, len(rows), r.sum_shift, coupled)
    return pairs


@inline
def couple(r: Any, couplings: Any, batch: Any) -> Lanes:
    """Smooth the samples, turn them into J m, in `batch.coupled`, and find their signs' energy.

    Returns the mean magnitude of the smoothed samples, which is zero if there are no fields.
    """
    if len(couplings.terms):
        pairs = _couple_by_terms(r, couplings, batch)
    else:
        pairs = _couple_by_rows(r, couplings, batch)
    field_sum = magnitude_sum = spread(0)
    if r.use_fields:
        for i in range(r.spins):
            level = load(batch.average, i) >> f.SMOOTHED_EXTRA
            negative = level >> SIGN
            field_sum += (negative ^ couplings.fields[i]) - negative  # h s
            magnitude_sum += maximum(level, 0 - level)
    store(batch.scalars, state.ENERGY, 0 - pairs - field_sum)
    return arithmetic.mean_magnitude(r, magnitude_sum)


@inline
def feed_back(r: Any, couplings: Any, batch: Any) -> None:
    """Turn J m into each pulse's displacement, in `batch.coupled`. Then step the error fields."""
    scalars = batch.scalars
    gain = arithmetic.ramp_word(load(scalars, state.GAIN_RAMP))
    self_gain = arithmetic.ramp_word(load(scalars, state.SELF_RAMP))
    magnitude = where(r.steady_magnitude, r.steady_magnitude, load(scalars, state.MAGNITUDE))
    saturated = spread(r.spins)
    for i in range(r.spins):
        coupled, error = load(batch.coupled, i), load(batch.error, i)
        if r.use_fields:
            coupled += arithmetic.field_term(couplings.biases[i], magnitude)
        sample = load(batch.latest, i)
        own = arithmetic.self_feedback(r, sample, load(batch.before, i), self_gain)
        displacement, product, overflow = arithmetic.feedback(r, coupled, error, gain, own)
        store(batch.before, i, sample)
        store(batch.coupled, i, displacement)
        store(batch.latest, i, product)
        saturated = discount(saturated, overflow)
    tally(batch, FEEDBACK, saturated)

    beta = arithmetic.ramp_word(load(scalars, state.BETA_RAMP))
    target = load(scalars, state.TARGET)
    saturated = spread(r.spins)
    for i in range(r.spins):
        average, product = load(batch.average, i), load(batch.latest, i)
        level, level_overflow = arithmetic.error_level(r, average, product)
        error, error_overflow = arithmetic.error_step(r, load(batch.error, i), level, target, beta)
        store(batch.error, i, error)
        saturated = discount(saturated, level_overflow | error_overflow)
    tally(batch, ERROR, saturated)


@inline
def evolve(r: Any, batch: Any) -> None:
    """Carry each pulse once round the cavity, displaced by its word in `batch.coupled`."""
    saturated = spread(r.spins)
    injecting = r.feedback_noise or r.pump_noise
    pump_rate = arithmetic.pump_rate(r, load(batch.scalars, state.PUMP))
    for i in range(r.spins):
        kick, pumped = load(batch.coupled, i), pump_rate
        if injecting:
            kick += load(batch.feedback_noise, i)
            pumped += load(batch.pump_noise, i)
        amplitude, variance = load(batch.amplitude, i), load(batch.variance, i)
        amplitude, variance, overflow = arithmetic.evolve(
            r, amplitude, variance, pumped, kick, load(batch.vacuum, i)
        )
        store(batch.amplitude, i, amplitude)
        store(batch.variance, i, variance)
        saturated = discount(saturated, overflow)
    tally(batch, OPTICS, saturated)
