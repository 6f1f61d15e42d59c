"""The emulated optics of a lean build, in which a pulse is only its last displacement.

`measure` and `evolve` take the place of those in `pulses.py`. The noise differs too: one run of the
generator serves a whole beat of pulses, as `chip/lean.py` explains.
"""

from typing import Any

from ...chip import formats as f
from ...chip import lean
from . import arithmetic, state
from .lanes import Lanes, load, spread, store
from .packed import HALF_BITS, NIBBLE_BITS, NIBBLE_MASK, dot, nibble_sums
from .parts import inline
from .pulses import OPTICS, SAMPLE, discount, tally

level_sums = nibble_sums(lean.NOISE_LEVELS)
_LOWEST_BITS = 0x1111_1111  # of each nibble
_TOP_PLACE = NIBBLE_BITS - 1
_REMAINDER = lean.FIELD_POLYNOMIAL & NIBBLE_MASK  # what x^4 comes to in GF(16)


@inline
def doubled(nibbles: Lanes) -> Lanes:
    """Multiply each nibble by x, in GF(16)."""
    carries = (nibbles >> _TOP_PLACE) & _LOWEST_BITS
    return ((nibbles ^ (carries << _TOP_PLACE)) << 1) ^ (carries * _REMAINDER)


@inline
def _scaled(nibbles: Lanes, factor: int) -> Lanes:
    """Multiply each nibble by `factor`, in GF(16). A negated bit of the factor is a mask."""
    product = nibbles & -(factor & 1)
    for place in range(1, NIBBLE_BITS):
        nibbles = doubled(nibbles)
        product ^= nibbles & -(factor >> place & 1)
    return product


@inline
def lean_bits(a: Lanes, b: Lanes, lane: int) -> Lanes:
    """The random bits of the pulse at place `lane` in its beat, in the low half of the word.

    The four halves of the generator's words `a` and `b` are the coefficients of a cubic, which is
    evaluated at `lane` by Horner's rule.
    """
    value = _scaled(b >> HALF_BITS, lane) ^ b
    value = _scaled(value, lane) ^ (a >> HALF_BITS)
    return _scaled(value, lane) ^ a


@inline
def lean_gaussian(bits: Lanes) -> Lanes:
    """A draw of unit variance, in the format GAUSSIAN, from the low half of `bits`."""
    return dot(level_sums(bits), 1)


@inline
def lean_draw(bits: Lanes, level: int) -> Lanes:
    """The same draw with the standard deviation `level`, which is a NOISE_LEVEL."""
    return arithmetic.rounded(dot(level_sums(bits), arithmetic.pair(level, 0)), f.NOISE_SHIFT)


@inline
def measure(r: Any, batch: Any) -> None:
    """Draw the measurement noise, and leave each pulse's sample in `batch.latest`."""
    trial, trip = load(batch.scalars, state.TRIAL), load(batch.scalars, state.TRIP)
    for first in range(0, r.spins, lean.WIDTH):
        a, b = arithmetic.measurement_bits(r.seed, trial, trip, first)
        for i in range(first, min(first + lean.WIDTH, r.spins)):
            store(batch.vacuum, i, lean_bits(a, b, i - first))

    saturated = spread(r.spins)
    for i in range(r.spins):
        noise = lean_draw(load(batch.vacuum, i), r.vacuum_noise)
        sample, overflow = arithmetic.homodyne(r, load(batch.amplitude, i), noise)
        store(batch.latest, i, sample)
        saturated = discount(saturated, overflow)
    tally(batch, SAMPLE, saturated)


@inline
def evolve(r: Any, batch: Any) -> None:
    """Replace each pulse by its displacement, which is in `batch.coupled`."""
    saturated = spread(r.spins)
    for i in range(r.spins):
        amplitude, overflow = arithmetic.confine(r, load(batch.coupled, i))
        store(batch.amplitude, i, amplitude)
        saturated = discount(saturated, overflow)
    tally(batch, OPTICS, saturated)
