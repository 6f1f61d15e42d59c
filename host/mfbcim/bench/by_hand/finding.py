"""Finds the light in raw captures, on a bench whose delay and length may be unknown."""

import numpy as np

from ..calibrate.precision import MIN_NOISE
from ..port import Floats

_CLEAR = 5.0  # standard deviations of the noise
_LOWER_QUARTILE = 0.319  # of the size of Gaussian noise, in standard deviations
_SPREAD_SLOTS = 4  # over which a slow converter may smear a pulse
_WEAKEST_SECOND_ECHO = 0.25  # as a share of the first


def _threshold(signal: Floats) -> float:
    """Return a size that noise does not reach, judging by the darkest quarter of the signal."""
    return _CLEAR * max(float(np.quantile(np.abs(signal), 0.25)) / _LOWER_QUARTILE, MIN_NOISE)


def first_bright(signal: Floats) -> int | None:
    """Return the first column that is clear of the noise, and at least half the brightest."""
    sizes = np.abs(signal).max(axis=0)
    bright = np.flatnonzero(sizes > max(_threshold(signal), sizes.max() / 2))
    return int(bright[0]) if len(bright) else None


def echo_spacing(amplitudes: Floats) -> int | None:
    """Return the slots between the first two echoes of one pulse, if both show in these slots."""
    signal = amplitudes - np.median(amplitudes)
    if (rise := first_bright(signal[None])) is None:
        return None
    first = rise + int(np.abs(signal[rise : rise + _SPREAD_SLOTS]).argmax())
    heights = signal * np.sign(signal[first])
    least = max(_threshold(signal), _WEAKEST_SECOND_ECHO * heights[first])
    # The second echo is the next peak, which the first one's falling tail is not.
    later = np.arange(first + _SPREAD_SLOTS, len(heights) - _SPREAD_SLOTS)
    rises = later[(heights[later] > least) & (heights[later - 1] <= least)]
    if len(rises) == 0:
        return None
    return int(rises[0] + heights[rises[0] : rises[0] + _SPREAD_SLOTS].argmax() - first)
