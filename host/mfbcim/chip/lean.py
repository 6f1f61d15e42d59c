"""What a lean build leaves out, to fit 16 lanes on a small chip.

Its pulses keep nothing from one round trip to the next but what is fed back to them, so they need
no pump, no variance and no saturation. The settings here are constants of its gateware.
"""

from . import formats as f
from .arithmetic import Arithmetic

WIDTH = 16
COUPLING_BITS = 3
COUPLING_SHIFT = f.SAMPLE.fraction - COUPLING_BITS
COUPLING_LEVELS = (1 << COUPLING_BITS) - 1  # from -3 to 3
FIELD_BITS = 8
SUM_SHIFT_BITS = 3
# Low places of a displacement, and so of an amplitude, and of an error field, that are always zero.
FEEDBACK_DROPPED, ERROR_DROPPED = f.AMPLITUDE_EXTRA, 6

FIXED = {
    "adc_offset": 0,
    "smoothing": 0,
    "coupling_limit": COUPLING_LEVELS // 2 << COUPLING_SHIFT,
    "coupling_shift": COUPLING_SHIFT,
    "steady_magnitude": f.BIAS.one,
    "feedback_shift": 0,
    "error_from_feedback": 0,
    "level_shift": 0,
    "beta_shift": 3,
    "pump_start": f.RAMP.one // 2,
    "pump_length": 0,
    "loss": f.RATE.one,
    "nonlinearity": 0,
    "detector_noise": 0,
    "feedback_noise": 0,
    "pump_noise": 0,
    "injected_offset": 0,
    "dropped_bits": 0,
}

LEAN = Arithmetic(
    "lean",
    samples_per_clock=(WIDTH,),
    has_cavity=False,
    drives_bench=False,
    counts_pairs=True,
    constants=FIXED,
    coupling_bits=COUPLING_BITS,
    coupling_dropped=COUPLING_SHIFT,
    field_bits=FIELD_BITS,
    sum_shift_bits=SUM_SHIFT_BITS,
    feedback_dropped=FEEDBACK_DROPPED,
    error_dropped=ERROR_DROPPED,
)

# The noise generator of `noise.py` runs once for all 16 lanes. Its two words after 13 rounds are
# the four coefficients of a cubic over GF(16), four nibbles side by side, and a pulse's nibbles
# are that cubic's value at its lane. So any four lanes are independent, as in a Reed-Solomon code.
FIELD_POLYNOMIAL = 0b10011
COEFFICIENTS = 4
NOISE_NIBBLES = 4
NOISE_DROPPED = 4  # low bits that every level lacks
_MAGNITUDES = tuple(size << NOISE_DROPPED for size in (8, 11, 26, 33, 55, 64, 70, 137))
NOISE_LEVELS = (*_MAGNITUDES, *(-level for level in _MAGNITUDES))


def field_product(a: int, b: int) -> int:
    """The product of two elements of GF(16)."""
    product = 0
    for place in range(4):
        if b >> place & 1:
            product ^= a
        a <<= 1
        if a >> 4:
            a ^= FIELD_POLYNOMIAL
    return product


def lane_factors(lane: int) -> list[int]:
    """What each coefficient is multiplied by: the lane's powers, from the 0th."""
    powers = [1]
    while len(powers) < COEFFICIENTS:
        powers.append(field_product(powers[-1], lane))
    return powers
