"""A lean build's round trip in 16-bit lanes, which is over twice as fast as in 32.

It gives the same integers as `lean.py` and `pulses.py`, which are the plainer statement of them.
It leaves out what the jobs that it `suits` never meet: fields, and the saturation of a sample, of
an amplitude or of an error field's rate. Any other job runs in 32 bits.

An amplitude, a displacement or an error field is kept without the low places that are always zero.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...chip import formats as f
from ...chip import lean
from ...chip.builds import WORD_BITS
from . import arithmetic, state, trials
from .halves import (
    HALF_SIGN,
    MAX_HALF,
    high_product,
    joined,
    narrowed,
    rounded_product,
    split,
    unsigned_high_product,
    wide_product,
    widened,
)
from .lanes import Halves, Lanes, below, load, maximum, minimum, rows, spread, store, store_where
from .layout import padded, row_totals, segment_table
from .lean import doubled, level_sums
from .packed import HALF_BITS, dot
from .parts import inline
from .pulses import ERROR, FEEDBACK, tally
from .shortcuts import intensity
from .subsets import COLUMN, arrange_subsets, can_reach_table, multiply_subsets, table_rows

if TYPE_CHECKING:  # the kernel is compiled again after an edit to anything else that is imported
    from ...jobs.program import Program

# A pulse's entry in the column has two parts. The high bits are 1 if its spin is -1. The low bits
# are its coupling level, plus _TOP_LEVEL if its spin is -1, so that they are never negative.
_TOP_LEVEL = lean.COUPLING_LEVELS // 2
_SPIN_SHIFT = 9
_SPIN_MASK = (1 << (HALF_BITS - _SPIN_SHIFT)) - 1
_NEGATIVE_SPIN = (1 << _SPIN_SHIFT) + _TOP_LEVEL
# With so many couplings in a row, the sum of each part still fits its bits.
MAX_NEIGHBOURS = _SPIN_MASK

_SELF_SHIFT = f.SELF_SHIFT + lean.FEEDBACK_DROPPED
_WORD_BITS_KEPT = f.FEEDBACK.bits - lean.FEEDBACK_DROPPED
_CHANGE_SHIFT = lean.FIXED["beta_shift"] + lean.ERROR_DROPPED
_NOISE_LIFT = HALF_SIGN - f.NOISE_SHIFT  # makes `rounded_product` shift as a draw must


class Couplings(NamedTuple):
    """All the tables that this kernel reads. `Subsets` describes the first three."""

    terms: np.ndarray
    term_starts: np.ndarray
    all_coupled: bool
    negatives: np.ndarray  # the weights of -1 in each row
    lifts: np.ndarray  # those counts times _NEGATIVE_SPIN
    weight_sum: int  # over all pairs
    law: np.ndarray
    segments: np.ndarray

    @property
    def work(self) -> int:
        """The cost of one product, in multiplications."""
        return 2 * len(self.terms)


class Batch(NamedTuple):
    """The state of the trials that share a vector. The first seven arrays have 16-bit lanes."""

    amplitude: np.ndarray
    sample: np.ndarray
    before: np.ndarray  # the last round trip's sample
    bits: np.ndarray  # from the noise source
    table: np.ndarray  # the column that J multiplies, and the sums of its subsets
    sums: np.ndarray  # J times that column
    error_factor: np.ndarray  # e, as a multiplier takes it
    fine_error: np.ndarray  # e

    # The rest are as in `state.Batch`. The first three are filled only for a recording or a trace.
    latest: np.ndarray
    average: np.ndarray
    error: np.ndarray
    signs: np.ndarray
    best_signs: np.ndarray
    scalars: np.ndarray
    overflows: np.ndarray
    counts: np.ndarray


def suits(program: "Program") -> bool:
    """Say whether the words of an emulated program are sure to fit 16 bits."""
    if program.arithmetic != lean.LEAN:
        return False
    registers, coupled = program.registers, program.scaled.weights != 0
    loudest_sum = lean.NOISE_NIBBLES * max(lean.NOISE_LEVELS)
    loudest = arithmetic.rounded(loudest_sum * registers["vacuum_noise"], f.NOISE_SHIFT)
    return bool(
        not registers["use_fields"]
        and can_reach_table(registers["spins"], np.int16)
        and row_totals(program.scaled, coupled).max() <= MAX_NEIGHBOURS
        and np.count_nonzero(coupled) <= MAX_HALF
        and registers["vacuum_noise"] << _NOISE_LIFT <= MAX_HALF
        # A sample stays clear of both ends of its range.
        and registers["amplitude_limit"] + loudest < MAX_HALF - (1 << f.FACTOR_EXTRA)
        # The target is never negative, and twice beta is a signed word.
        and not program.law.any()
        and not registers["beta_step"]
        and 2 * arithmetic.ramp_word(registers["beta_start"]) <= MAX_HALF
    )


def arrange(program: "Program") -> Couplings:
    """Lay out a program's tables. Every thread of a run shares them."""
    negatives = row_totals(program.scaled, program.scaled.weights < 0)
    return Couplings(
        *arrange_subsets(program.scaled, np.int16),
        negatives=negatives.astype(np.int16),
        lifts=(negatives * _NEGATIVE_SPIN).astype(np.int16),
        weight_sum=int(program.scaled.weights.sum(dtype=np.int64)),
        law=program.law,
        segments=segment_table(program),
    )


def new_batch(n: int, couplings: Couplings, trials: range) -> Batch:
    """An idle batch for `n` pulses."""
    return Batch(
        amplitude=rows(n, np.int16),
        sample=rows(n, np.int16),
        before=rows(n, np.int16),
        bits=rows(n + lean.WIDTH, np.int16),
        table=rows(table_rows(n), np.int16),
        sums=rows(padded(n), np.int16),
        error_factor=rows(n, np.int16),
        fine_error=rows(n),
        latest=rows(n),
        average=rows(n),
        error=rows(n),
        **state.trial_arrays(n, trials),
    )


@inline
def reset(r: Any, batch: Any, starting: Lanes) -> None:
    """Put the pulses of the `starting` lanes in the vacuum."""
    staying = narrowed(starting) ^ -1
    for i in range(r.spins):
        store(batch.amplitude, i, load(batch.amplitude, i) & staying)
        store(batch.before, i, load(batch.before, i) & staying)
        store_where(batch.fine_error, i, starting, spread(r.error_start >> lean.ERROR_DROPPED))


@inline
def _multiples(word: Halves) -> tuple[Halves, Halves, Halves, Halves]:
    """Multiply each nibble by 1, 2, 4 and 8, in GF(16)."""
    by_two = doubled(word)
    by_four = doubled(by_two)
    return word, by_two, by_four, doubled(by_four)


@inline
def _store_four(bits: Any, first: int, start: Halves, steps: Any, cubes: Any) -> None:
    """Store four pulses' bits: `start`, plus each subset of two `steps`, plus their `cubes`."""
    store(bits, first, start ^ cubes[0])
    store(bits, first + 1, start ^ steps[0] ^ cubes[1])
    store(bits, first + 2, start ^ steps[1] ^ cubes[2])
    store(bits, first + 3, start ^ (steps[0] ^ steps[1]) ^ cubes[3])


@inline
def _draw_bits(r: Any, batch: Any) -> None:
    """Leave each pulse's `lean.lean_bits` in `batch.bits`, a whole beat at a time.

    Squaring is linear in GF(16). So all of the cubic but its last term is a sum of steps, one for
    each set bit of a pulse's place in the beat. The cube of a place is 0, 1, 8, 10, 12 or 15.
    """
    trial, trip = load(batch.scalars, state.TRIAL), load(batch.scalars, state.TRIP)
    bits = batch.bits
    for first in range(0, r.spins, lean.WIDTH):
        a, b = arithmetic.measurement_bits(r.seed, trial, trip, first)
        (constant, linear), (square, cube) = split(a), split(b)
        # Each number is what the coefficient has been multiplied by.
        l1, l2, l4, l8 = _multiples(linear)
        s1, s2, s4, s8 = _multiples(square)
        c1, c2, c4, c8 = _multiples(cube)
        c0, c10, c12, c15 = c1 & 0, c8 ^ c2, c8 ^ c4, c8 ^ c4 ^ c2 ^ c1
        # The squares of 1, 2, 4 and 8 are 1, 4, 3 and 12.
        steps, step4, step8 = (l1 ^ s1, l2 ^ s4), l4 ^ s2 ^ s1, l8 ^ s8 ^ s4
        _store_four(bits, first, constant, steps, (c0, c1, c8, c15))
        _store_four(bits, first + 4, constant ^ step4, steps, (c12, c10, c1, c1))
        _store_four(bits, first + 8, constant ^ step8, steps, (c10, c15, c15, c12))
        _store_four(bits, first + 12, constant ^ step8 ^ step4, steps, (c8, c10, c8, c12))


@inline
def measure(r: Any, batch: Any) -> None:
    """Sample each pulse, and make the column that J multiplies."""
    _draw_bits(r, batch)
    for i in range(r.spins):
        gaussian = level_sums(load(batch.bits, i))
        noise = rounded_product(gaussian, r.vacuum_noise << _NOISE_LIFT)
        sample = arithmetic.rounded(load(batch.amplitude, i) + noise, f.FACTOR_EXTRA)
        store(batch.sample, i, sample)
        level = rounded_product(sample, 1 << (HALF_SIGN - lean.COUPLING_SHIFT))
        level = minimum(maximum(level, -_TOP_LEVEL), _TOP_LEVEL)
        store(batch.table, COLUMN + i, level + (below(sample, 0) & _NEGATIVE_SPIN))


@inline
def _coupling(r: Any, levels: Halves) -> tuple[Halves, Halves]:
    """Turn J times the coupling levels into a saturated COUPLING, with its overflow."""
    shift = lean.COUPLING_SHIFT - r.sum_shift
    bound = 1 << (HALF_SIGN - shift)
    too_high, too_low = below(bound - 1, levels), below(levels, -bound)
    # The upper bound wraps to the least word, and the mask of -1 takes that to the greatest.
    held = minimum(maximum(levels, -bound), bound)
    return held * (1 << shift) + too_high, too_high | too_low


@inline
def feed_back(r: Any, couplings: Any, batch: Any) -> None:
    """Find the energy, and replace each pulse by its displacement."""
    scalars = batch.scalars
    gain = narrowed(arithmetic.ramp_word(load(scalars, state.GAIN_RAMP)))
    self_gains = arithmetic.pair(arithmetic.ramp_word(load(scalars, state.SELF_RAMP)), r.momentum)
    cut = saturated = narrowed(0)
    for i in range(r.spins):
        # Once the row is lifted, a weight of -1 counts where its spin is +1, so no part borrows.
        sums, sample = load(batch.sums, i) + couplings.lifts[i], load(batch.sample, i)
        spin_part = sums >> _SPIN_SHIFT & _SPIN_MASK
        cut += (spin_part - couplings.negatives[i]) & below(-1, sample)
        coupling, overflow = _coupling(r, sums - spin_part * _NEGATIVE_SPIN)

        error = narrowed(load(batch.fine_error, i) >> (f.ERROR_EXTRA - lean.ERROR_DROPPED))
        store(batch.error_factor, i, error)
        strength = unsigned_high_product(error, gain + gain)
        own = dot(joined(sample, sample - load(batch.before, i)), self_gains) >> _SELF_SHIFT
        store(batch.before, i, sample)
        total = (wide_product(coupling, strength) >> lean.FEEDBACK_DROPPED) + own
        excess = narrowed(total >> (_WORD_BITS_KEPT - 1))  # 0 or -1, if the word holds the total
        overflow |= below(0, excess) | below(excess, -1)
        saturated -= overflow
        amplitude = minimum(maximum(narrowed(total), -r.amplitude_limit), r.amplitude_limit)
        store(batch.amplitude, i, amplitude)
    tally(batch, FEEDBACK, widened(saturated))
    # `cut` is the weight of the pairs whose spins differ.
    store(scalars, state.ENERGY, (widened(cut) << 1) - couplings.weight_sum)


@inline
def step_errors(r: Any, batch: Any) -> None:
    """Step the error fields, as `arithmetic.error_step` does."""
    beta = narrowed(arithmetic.ramp_word(load(batch.scalars, state.BETA_RAMP)))
    target = narrowed(load(batch.scalars, state.TARGET))
    least, greatest = r.error_min >> lean.ERROR_DROPPED, r.error_max >> lean.ERROR_DROPPED
    saturated = spread(0)
    for i in range(r.spins):
        rate = high_product(intensity(load(batch.sample, i)) - target, beta + beta)
        change = wide_product(rate, load(batch.error_factor, i)) >> _CHANGE_SHIFT
        moved = load(batch.fine_error, i) - change
        store(batch.fine_error, i, maximum(minimum(moved, greatest), least))
        saturated -= below(greatest, moved)
    tally(batch, ERROR, saturated)


@inline
def _sign_bits(samples: Any, first: int, spins: int) -> Halves:
    """Gather the spins of up to 16 pulses, from pulse `first`."""
    bits = narrowed(0)
    for i in range(min(spins, first + HALF_BITS) - 1, first - 1, -1):
        bits += bits - below(load(samples, i), 0)
    return bits


@inline
def pack_signs(r: Any, batch: Any) -> None:
    """Gather the spins into `batch.signs`, as `general.pack_signs` does."""
    for word in range(len(batch.signs)):
        low = _sign_bits(batch.sample, word * WORD_BITS, r.spins)
        high = _sign_bits(batch.sample, word * WORD_BITS + HALF_BITS, r.spins)
        store(batch.signs, word, joined(low, high))


@inline
def _observe(r: Any, batch: Any, records: Any) -> None:
    """Record and trace the samples, from the 32-bit arrays in which `trials.py` looks for them."""
    for i in range(r.spins):
        sample = widened(load(batch.sample, i))
        store(batch.latest, i, sample)
        store(batch.average, i, sample << f.SMOOTHED_EXTRA)
        store(batch.error, i, load(batch.fine_error, i) << lean.ERROR_DROPPED)
    if len(records.recorded_trials):
        trials.record(r, batch, records)
    if len(records.trace):
        trials.trace(r, batch, records)


@inline
def round_trip(r: Any, couplings: Any, batch: Any, records: Any, stream: Any) -> None:
    """Take every pulse once round. This kernel serves no `stream`."""
    measure(r, batch)
    multiply_subsets(couplings, batch.table, batch.sums)
    feed_back(r, couplings, batch)
    if len(records.trace) or len(records.recorded_trials):
        _observe(r, batch, records)
    step_errors(r, batch)
