"""The integer model of each arithmetic block of the gateware.

The twin is built from these functions, and the cocotb regression holds each block to them. So they
work on vector lanes under numba, and on NumPy integers in plain Python. docs/controller.md has the
equations, and `chip/formats.py` has the formats that are named here in capitals.

`r` holds the registers by name, with the widths `feedback_dropped` and `error_dropped` of the
build's `Arithmetic`. Where a result can saturate, the function's last value is its overflow, which
is non-zero where it did.
"""

from typing import Any

from ...chip import formats as f
from ...chip import noise
from .lanes import Lanes, below, maximum, minimum, rotate, where
from .packed import BOTH_HALVES, HALF_BITS, LOW_HALF, dot, nibble_sums
from .parts import inline

# Numba reads a module's integers as constants, but not the properties of a `Format`.
_SAMPLE_BITS, _FEEDBACK_BITS, _RAMP_BITS = f.SAMPLE.bits, f.FEEDBACK.bits, f.RAMP.bits
_FACTOR_BITS = f.COUPLING.bits  # of any word that goes into a multiplier
_BIAS_SHIFT, _MANTISSA_SHIFT, _RAMP_SHIFT = f.BIAS.fraction, f.MANTISSA.fraction, f.RAMP.fraction
_MAX_SAMPLE, _MAX_FACTOR = f.SAMPLE.high, f.AMPLITUDE_FACTOR.high
_MAX_VARIANCE, _MAX_RATE = f.VARIANCE.high, f.RATE.high
_HALF_RATE, _HALF_VARIANCE = f.RATE.one // 2, f.VARIANCE.one // 2
_RATE_TO_VARIANCE = f.VARIANCE.fraction - f.RATE.fraction
_ROTATION_COUNT = len(noise.ROTATIONS)
_LAST_MEASUREMENT_ROUND = noise.MEASUREMENT_ROUNDS - 1
_level_sums = nibble_sums(noise.LEVELS)


# Fixed-point words.


@inline
def times(a: Lanes, b: Lanes) -> Lanes:
    """Multiply two 16-bit words."""
    return dot(a, b & LOW_HALF)


@inline
def pair(low: Lanes, high: Lanes) -> Lanes:
    """Pack two 16-bit words into one lane, as `dot` takes them."""
    return (low & LOW_HALF) | (high << HALF_BITS)


@inline
def rounded(value: Lanes, shift: int) -> Lanes:
    """Divide by 2^shift and round to the nearest integer. A half rounds up."""
    return (value + (1 << shift >> 1)) >> shift


@inline
def saturate(value: Lanes, bits: int) -> tuple[Lanes, Lanes]:
    """Hold a value within a signed word of so many bits."""
    held = minimum(maximum(value, -(1 << (bits - 1))), (1 << (bits - 1)) - 1)
    return held, held ^ value


# The noise source, which `chip/noise.py` describes.


@inline
def four_rounds(a: Lanes, b: Lanes, first: int, start: int) -> tuple[Lanes, Lanes]:
    """Run the group of four Threefry rounds that begins with round `first`.

    `start` is the place in the group to start from, 0 or 1. The rounds are written out because
    LLVM would not unroll a loop over them.
    """
    if start == 0:
        a, b = mix(a, b, first)
    a, b = mix(a, b, first + 1)
    a, b = mix(a, b, first + 2)
    return mix(a, b, first + 3)


@inline
def mix(a: Lanes, b: Lanes, index: int) -> tuple[Lanes, Lanes]:
    """Run round `index` of Threefry on its two words."""
    a = a + b
    return a, rotate(b, noise.ROTATIONS[index % _ROTATION_COUNT]) ^ a


@inline
def measurement_bits(seed: Lanes, trial: Lanes, trip: Lanes, pulse: Lanes) -> tuple[Lanes, Lanes]:
    """The random words for a pulse's vacuum noise and its detector noise.

    They are Threefry-2x32 after 13 rounds. Before each group of four rounds, two of the keys
    (seed, trial, parity) are added in turn, with the group's number.
    """
    parity = seed ^ trial ^ noise.KEY_PARITY
    a, b = four_rounds(trip + seed, pulse + trial, first=0, start=0)
    a, b = four_rounds(a + trial, b + (parity + 1), first=4, start=0)
    a, b = four_rounds(a + parity, b + (seed + 2), first=8, start=0)
    return mix(a + seed, b + (trial + 3), _LAST_MEASUREMENT_ROUND)


@inline
def injection_bits(seed: Lanes, trial: Lanes, a: Lanes, b: Lanes) -> tuple[Lanes, Lanes]:
    """The random words for a pulse's feedback noise and its pump noise.

    The generator carries on to 20 rounds from the words `a` and `b` of `measurement_bits`.
    """
    parity = seed ^ trial ^ noise.KEY_PARITY
    a, b = four_rounds(a, b, first=12, start=1)
    a, b = four_rounds(a + trial, b + (parity + 4), first=16, start=0)
    return a + parity, b + (seed + 5)


@inline
def gaussian(bits: Lanes) -> Lanes:
    """Turn a random word into a draw of unit variance, in the format GAUSSIAN."""
    return dot(_level_sums(bits), BOTH_HALVES)


@inline
def draw(bits: Lanes, level: int) -> Lanes:
    """Turn a random word into a draw with the standard deviation `level`, a NOISE_LEVEL."""
    return rounded(dot(_level_sums(bits), pair(level, level)), f.NOISE_SHIFT)


# The emulated optics.


@inline
def homodyne(r: Any, amplitude: Lanes, disturbance: Lanes) -> tuple[Lanes, Lanes]:
    """Measure a pulse through the emulated ADC: m = mu + w / sqrt(4 j).

    `disturbance` is the second term, with any detector noise, as an AMPLITUDE_FACTOR.
    """
    seen = rounded(rounded(amplitude, f.AMPLITUDE_EXTRA) + disturbance, f.FACTOR_EXTRA)
    sample, overflow = saturate(seen + r.injected_offset, _SAMPLE_BITS)
    # An ADC with fewer bits reports the middle of its step.
    step = 1 << r.dropped_bits
    return (sample & -step) | (step >> 1), overflow


@inline
def pump_rate(r: Any, pump: Lanes) -> Lanes:
    """The pump's gain in one round trip, p dt, as a RATE."""
    return rounded(times(pump, r.dt), f.PUMP_RATE_SHIFT)


@inline
def confine(r: Any, moved: Lanes) -> tuple[Lanes, Lanes]:
    """Hold a mean within the amplitude limit.

    A limit below full scale is part of the model, so reaching it is not an overflow.
    """
    limit = r.amplitude_limit << f.AMPLITUDE_EXTRA
    amplitude = minimum(maximum(moved, -limit), limit)
    at_full_scale = below(_MAX_FACTOR - 1, r.amplitude_limit)
    return amplitude, (moved ^ amplitude) & at_full_scale


@inline
def evolve(
    r: Any, amplitude: Lanes, variance: Lanes, pumped: Lanes, kick: Lanes, vacuum: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Step a pulse's mean and variance through one round trip, by equations 1 and 2.

    `variance` is sigma - 1/2, `pumped` is p dt, and `kick` is the displacement. `vacuum` is the
    noise of this round trip's measurement, which acts back on the mean.
    """
    mean = rounded(amplitude, f.AMPLITUDE_EXTRA)
    excess = variance >> f.VARIANCE_EXTRA
    intensity = times(mean, mean) >> f.MEAN_SQUARE_SHIFT
    two_photon = times(intensity, r.nonlinearity) >> f.TWO_PHOTON_SHIFT
    rate, rate_overflow = saturate(pumped - two_photon - r.loss, _FACTOR_BITS)
    reduction, overflow = saturate(times(excess, r.out_coupling) >> f.REDUCTION_SHIFT, _FACTOR_BITS)
    overflow |= rate_overflow

    # The 1 makes up, on average, for the two shifts that round down.
    drift = times(rate, mean) >> f.DRIFT_SHIFT
    moved = amplitude + drift + (times(reduction, vacuum) >> f.BACK_ACTION_SHIFT) + kick + 1
    amplitude, clipped = confine(r, moved)
    overflow |= clipped

    # A long step may take the excess variance to nothing, but not past it.
    decay = maximum(rate - (two_photon << 1) - reduction, -_HALF_RATE)
    held = minimum(decay, _MAX_RATE)
    source = (pumped - two_photon) << _RATE_TO_VARIANCE
    grown = maximum(variance + (times(held, excess) >> f.SPREAD_SHIFT) + source, -_HALF_VARIANCE)
    variance = minimum(grown, _MAX_VARIANCE)
    return amplitude, variance, overflow | (decay ^ held) | (grown ^ variance)


@inline
def evolve_passive(r: Any, amplitude: Lanes, kick: Lanes) -> tuple[Lanes, Lanes]:
    """Step a pulse's mean as `evolve` does when there is no pump and no saturation.

    The variance then stays the vacuum's, so a measurement has no back-action.
    """
    drift = times(rounded(amplitude, f.AMPLITUDE_EXTRA), -r.loss) >> f.DRIFT_SHIFT
    return confine(r, amplitude + drift + kick + 1)


# The controller, for each pulse.


@inline
def calibrate(r: Any, sample: Lanes) -> tuple[Lanes, Lanes]:
    """Remove the ADC's offset from a sample."""
    return saturate(sample - r.adc_offset, _SAMPLE_BITS)


@inline
def smooth(r: Any, average: Lanes, sample: Lanes) -> Lanes:
    """Move a pulse's running average toward its sample, by 1 / 2^smoothing of the gap."""
    return average - (average >> r.smoothing) + ((sample << f.SMOOTHED_EXTRA) >> r.smoothing)


@inline
def coupling_input(r: Any, sample: Lanes) -> Lanes:
    """Clip and round a sample, to give the word that J multiplies."""
    step = 1 << min(r.coupling_shift, _SAMPLE_BITS - 1)
    lowest, highest = -min(r.coupling_limit, _MAX_SAMPLE + 1), min(r.coupling_limit, _MAX_SAMPLE)
    return minimum(maximum(sample + (step >> 1), lowest), highest) & -step


@inline
def mean_magnitude(r: Any, total: Lanes) -> Lanes:
    """Divide the sum of the pulses' magnitudes by N, as a shift and a product."""
    scaled = minimum(total >> r.magnitude_shift, _MAX_FACTOR)
    return times(scaled, r.magnitude_scale) >> _MANTISSA_SHIFT


@inline
def field_term(bias: Lanes, magnitude: Lanes) -> Lanes:
    """The external field's term h |m|, which is added to J m."""
    return rounded(times(bias, magnitude), _BIAS_SHIFT)


@inline
def self_feedback(r: Any, sample: Lanes, before: Lanes, self_gain: Lanes) -> Lanes:
    """What a pulse's own samples add to its displacement: s m + momentum (m - m_before)."""
    return dot(pair(sample, sample - before), pair(self_gain, r.momentum)) >> f.SELF_SHIFT


@inline
def feedback(
    r: Any, coupled: Lanes, error: Lanes, gain: Lanes, own: Lanes = 0
) -> tuple[Lanes, Lanes, Lanes]:
    """A pulse's displacement: equation 1's e gain j xi (J m), plus the self-feedback `own`.

    `coupled` is J m after its shift, with the field's term. Returns the displacement, the product
    before its last shift (which `error_level` needs), and the overflow.
    """
    coupling, overflow = saturate(coupled, _FACTOR_BITS)
    strength = times(error >> f.ERROR_EXTRA, gain) >> _MANTISSA_SHIFT
    product = times(coupling, strength)
    kept_places = -1 << r.feedback_dropped
    total = ((product >> r.feedback_shift) & kept_places) + (own & kept_places)
    word, word_overflow = saturate(total, _FEEDBACK_BITS)
    return word & kept_places, product, overflow | word_overflow


@inline
def error_level(r: Any, average: Lanes, product: Lanes) -> tuple[Lanes, Lanes]:
    """The level that an error field steers to the target: the amplitude, or in CFC the feedback."""
    level = where(r.error_from_feedback, product >> r.level_shift, average >> f.SMOOTHED_EXTRA)
    return saturate(level, _SAMPLE_BITS)


@inline
def error_step(
    r: Any, error: Lanes, level: Lanes, target: Lanes, beta: Lanes
) -> tuple[Lanes, Lanes]:
    """Step an error field by equation 4, de/dt = -beta (level^2 - target) e, within its limits."""
    surplus, overflow = saturate((times(level, level) >> f.SQUARE_SHIFT) - target, _FACTOR_BITS)
    rate = times(surplus, beta) >> _MANTISSA_SHIFT
    kept_places = -1 << r.error_dropped
    moved = error - ((times(rate, error >> f.ERROR_EXTRA) >> r.beta_shift) & kept_places)
    capped = minimum(moved, r.error_max)
    return maximum(capped, r.error_min), overflow | (capped ^ moved)


# The controller, once a round trip.


@inline
def law_index(r: Any, rise: Lanes) -> Lanes:
    """The entry of the tanh table for an energy that is `rise` above the best, or below it."""
    return minimum(rounded(maximum(rise, 0 - rise), r.law_shift), r.law_last)


@inline
def ramp_step(value: Lanes, step: Lanes) -> tuple[Lanes, Lanes]:
    """Advance a ramp by one round trip."""
    return saturate(value + step, _RAMP_BITS)


@inline
def ramp_word(value: Lanes) -> Lanes:
    """The word that a ramp drives, without the ramp's extra places."""
    return value >> _RAMP_SHIFT


@inline
def follow(ramp: Lanes, swing: Lanes) -> tuple[Lanes, Lanes]:
    """The pump or the target of equations 5 and 6: its ramp plus a signed entry of the table."""
    return saturate(ramp_word(ramp) + swing, _FACTOR_BITS)
