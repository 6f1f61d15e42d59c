"""A ring-down and a fringe, each with the curve that fits it. Only NumPy is needed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..calibrate.precision import CLEAR, MIN_NOISE
from ..port import Floats

_LOSSES = np.geomspace(1e-5, 1, 60)
_REFINED_POINTS = 41  # between the neighbours of the best of the first candidates
_LATEST_ECHO = 2  # round trips by which a pulse may still rise, after its drive has ended
_NEAR_PEAK = 0.9
_FEWEST_FRINGES, _MOST_FRINGES, _FRINGE_STEP = 0.25, 32, 0.25  # in one sweep of a ramp
_POINTS_IN_A_FRINGE = 4  # at least
_MIN_EXPLAINED = 0.5  # the share of the variance that a sine must account for


def _least_squares(
    values: Floats, terms_for: Callable[[float], Floats], candidates: Floats
) -> tuple[float, Floats]:
    """Fit a sum of terms that depend on one parameter. Return that, and the terms' weights."""

    def solved(parameter: float) -> tuple[float, Floats]:
        terms = terms_for(parameter)
        weights = np.asarray(np.linalg.lstsq(terms, values, rcond=None)[0], dtype=np.float64)
        return float(np.sum((values - terms @ weights) ** 2)), weights

    best = int(np.argmin([solved(candidate)[0] for candidate in candidates]))
    neighbours = candidates[max(best - 1, 0) : best + 2]
    finer = np.linspace(neighbours[0], neighbours[-1], _REFINED_POINTS)
    parameter = float(min(finer, key=lambda candidate: solved(candidate)[0]))
    return parameter, solved(parameter)[1]


@dataclass(frozen=True)
class RingDown:
    """One slot after a test pulse. If no pulse shows above the noise, the last three are None."""

    slot: int
    round_trips: Floats  # from the last before the pulse
    amplitudes: Floats  # in full scales
    fitted: Floats | None = None  # an exponential and an offset; NaN before the decay
    loss: float | None = None  # the share of the amplitude that is lost in a round trip
    loss_error: float | None = None  # its standard error, if the noise is white


def fit_ring_down(slot: int, round_trips: Floats, amplitudes: Floats, pulse_trips: int) -> RingDown:
    """Fit the decay that follows a pulse. The first amplitude is from before it."""
    start = _start_of_decay(round_trips, amplitudes, pulse_trips)
    since = round_trips[start:] - round_trips[start]
    values = np.append(amplitudes[0], amplitudes[start:])

    def terms_for(loss: float) -> Floats:
        return np.column_stack([np.append(0, (1 - loss) ** since), np.ones(len(values))])

    loss, weights = _least_squares(values, terms_for, _LOSSES)
    terms, height = terms_for(loss), weights[0]
    noise = max(float(np.std(values - terms @ weights, ddof=3)), MIN_NOISE)
    if abs(height) * np.linalg.norm(terms[:, 0] - terms[:, 0].mean()) < CLEAR * noise:
        return RingDown(slot, round_trips, amplitudes)
    slope = np.append(0, -height * since * (1 - loss) ** np.maximum(since - 1, 0))
    loss_error = noise * float(np.linalg.norm(np.linalg.pinv(np.column_stack([terms, slope]))[-1]))
    fitted = np.append(np.full(start, np.nan), (terms @ weights)[1:])
    return RingDown(slot, round_trips, amplitudes, fitted, loss, loss_error)


def _start_of_decay(round_trips: Floats, amplitudes: Floats, pulse_trips: int) -> int:
    """Return the index of the last point at the pulse's peak, which the loop's delay decides."""
    first, last = np.searchsorted(round_trips, [pulse_trips, pulse_trips + _LATEST_ECHO])
    heights = np.abs(amplitudes[first : last + 1] - amplitudes[0])
    return int(first + np.flatnonzero(heights >= _NEAR_PEAK * heights.max())[-1])


@dataclass(frozen=True)
class Fringe:
    """One slot through a ramp, out and back. If no sine shows, the last three are None."""

    slot: int
    output: int  # the slow output whose levels these are
    levels: Floats
    amplitudes: Floats  # in full scales
    outward: int  # how many of the points are on the way out
    fitted: Floats | None = None  # a sine and an offset, at those points
    swing: float | None = None  # of that curve, from its lowest to its highest
    period: float | None = None  # the change of level that turns the phase once


def fit_fringe(slot: int, output: int, levels: Floats, amplitudes: Floats, outward: int) -> Fringe:
    """Fit a sine to the way out. The way back lies beside it, by twice the actuator's lag."""
    span, values = float(np.ptp(levels[:outward])), amplitudes[:outward]

    def terms_for(fringes: float) -> Floats:
        angles = 2 * np.pi * fringes * levels[:outward] / span
        return np.column_stack([np.cos(angles), np.sin(angles), np.ones(outward)])

    most = min(_MOST_FRINGES, outward / _POINTS_IN_A_FRINGE)
    candidates = np.arange(_FEWEST_FRINGES, most, _FRINGE_STEP)
    fringes, weights = _least_squares(values, terms_for, candidates)
    fitted = terms_for(fringes) @ weights
    noise = max(float(np.std(values - fitted)), MIN_NOISE)
    is_clear = np.linalg.norm(fitted - fitted.mean()) > CLEAR * noise
    if not (is_clear and fitted.var() > _MIN_EXPLAINED * values.var()):
        return Fringe(slot, output, levels, amplitudes, outward)
    swing = float(np.ptp(fitted))
    return Fringe(slot, output, levels, amplitudes, outward, fitted, swing, span / fringes)
