"""Fits a schedule's few straight segments to a function, or to an array of values.

The curve is cut at its jumps. Each piece is then covered by chords, each as long as a tolerance
allows. If that takes too many, bisection finds the least tolerance that does not. Every point of
the result lies on the curve, so the schedule never leaves the curve's range.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..chip.schedules import MAX_SEGMENTS
from ..errors import InputError, MfbcimWarning
from ..util.validation import as_number
from .schedule import Schedule

# A function is sampled this many times after its start, so a kink at a round share lands exactly.
_INTERVALS = 10_000
_BISECTIONS = 24
_SHARE_DIGITS = 9
# These are misfits, as shares of the curve's range.
_EXACT, _GOOD_ENOUGH, _POOR = 1e-9, 0.002, 0.02
# A change between two samples is a jump if it is this many times the changes on both sides of it.
_JUMP_RATIO = 8
_KINK_BEYOND = 0.75  # a share of a chord


class _Piece(NamedTuple):
    """The evenly spaced samples between two jumps."""

    shares: np.ndarray  # the first and the last are moved out to the jumps
    values: np.ndarray


def fit_function(name: str, function: Callable[[float], Any]) -> Schedule:
    """Fit a schedule for the setting `name` to a function of the share of the trial."""

    def sample(share: float) -> float:
        try:
            value = np.asarray(function(share)).item()
        except (ArithmeticError, TypeError, ValueError) as error:
            message = f"the function for {name} gives no number at the share {share:g}: {error}"
            raise InputError(message) from error
        return as_number(f"the function for {name}, at the share {share:g},", value)

    def find_jump(before: float, after: float) -> float:
        old, new = sample(before), sample(after)
        for _ in range(_BISECTIONS):
            middle = (before + after) / 2
            value = sample(middle)
            if abs(value - old) < abs(value - new):
                before = middle
            else:
                after = middle
        return after

    values = np.array([sample(step / _INTERVALS) for step in range(_INTERVALS + 1)])
    return _fit(name, values, find_jump)


def fit_values(name: str, values: np.ndarray) -> Schedule:
    """Fit a schedule to values that are spread evenly from the start of the trial to its end."""
    if not np.isfinite(values).all():
        raise InputError(f"the values for {name} must all be finite numbers")
    return _fit(name, values, find_jump=lambda before, after: (before + after) / 2)


def _fit(name: str, values: np.ndarray, find_jump: Callable[[float, float], float]) -> Schedule:
    """Fit evenly spaced values. `find_jump` says where a jump lies between two samples' shares."""
    spread = float(np.ptp(values))
    if not spread:
        return Schedule([(0.0, float(values[0]))])
    whole = _Piece(np.linspace(0, 1, len(values)), values)
    pieces = _cut_at_jumps(whole, find_jump)
    if not _is_enough(pieces, tolerance=2 * spread):  # the jumps alone are too many
        pieces = [whole]
    tolerance = _least_tolerance(pieces, spread)
    corners = [_corners(piece.values, tolerance) for piece in pieces]
    misfit = max(
        _misfits(piece.values, places).max() for piece, places in zip(pieces, corners, strict=True)
    )
    if misfit > _POOR * spread:
        warnings.warn(
            f"{MAX_SEGMENTS} straight segments fit the curve for {name} poorly: they miss it by "
            f"up to {misfit:.3g}, which is {misfit / spread:.0%} of its range",
            MfbcimWarning,
            stacklevel=2,
        )
    return _schedule(pieces, corners)


def _cut_at_jumps(whole: _Piece, find_jump: Callable[[float, float], float]) -> list[_Piece]:
    """Return the pieces between the curve's jumps, or the whole if they are too many to follow."""
    changes = np.abs(np.diff(whole.values))
    if len(changes) <= MAX_SEGMENTS:  # so few values are simply joined by lines
        return [whole]
    padded = np.pad(changes, 1)
    beside = np.maximum(padded[:-2], padded[2:])
    is_jump = (changes > _JUMP_RATIO * beside) & (changes > _GOOD_ENOUGH * np.ptp(whole.values))
    cuts = np.flatnonzero(is_jump) + 1
    if len(cuts) > MAX_SEGMENTS:
        return [whole]
    shares = whole.shares.copy()
    for cut in cuts:
        shares[cut - 1 : cut + 1] = find_jump(float(shares[cut - 1]), float(shares[cut]))
    return list(map(_Piece, np.split(shares, cuts), np.split(whole.values, cuts)))


def _least_tolerance(pieces: list[_Piece], spread: float) -> float:
    """Return the misfit to allow: none if the curve is a few lines, or else a small one."""
    for share in (_EXACT, _GOOD_ENOUGH):
        if _is_enough(pieces, share * spread):
            return share * spread
    too_little, enough = _GOOD_ENOUGH * spread, 2 * spread
    for _ in range(_BISECTIONS):
        middle = (too_little + enough) / 2
        if _is_enough(pieces, middle):
            enough = middle
        else:
            too_little = middle
    return enough


def _is_enough(pieces: list[_Piece], tolerance: float) -> bool:
    """Say whether chords within this tolerance are few enough to be a schedule."""
    corners = [_corners(piece.values, tolerance) for piece in pieces]
    covered = all(
        places[-1] == len(piece.values) - 1 for piece, places in zip(pieces, corners, strict=True)
    )
    return covered and _schedule(pieces, corners).segments <= MAX_SEGMENTS


def _corners(values: np.ndarray, tolerance: float) -> list[int]:
    """Return the samples at which the chords end, and stop once those are too many."""
    corners, most = [0], MAX_SEGMENTS + 2  # the start and the end of a final hold are free
    while corners[-1] < len(values) - 1 and len(corners) < most:
        corners.append(corners[-1] + _chord_length(values[corners[-1] :], tolerance))
    return corners


def _chord_length(values: np.ndarray, tolerance: float) -> int:
    """Return how many samples a chord from the first can span within the tolerance."""
    rises, runs = values[1:] - values[0], np.arange(1, len(values))
    # Each sample that a chord passes narrows the slopes that the chord may have.
    least_slopes = np.maximum.accumulate((rises - tolerance) / runs)
    greatest_slopes = np.minimum.accumulate((rises + tolerance) / runs)
    allowed = (least_slopes <= rises / runs) & (rises / runs <= greatest_slopes)
    longest = int(runs[allowed][-1])
    # A bend is missed most in the middle of its chord. A miss near the end is a kink just passed.
    misfits = _misfits(values, [0, longest])
    worst = int(misfits.argmax())
    is_kink = worst > _KINK_BEYOND * longest and misfits[worst] > tolerance / 2
    return worst if is_kink and longest < len(rises) else longest


def _misfits(values: np.ndarray, corners: list[int]) -> np.ndarray:
    """Return how far each sample, from the first corner to the last, lies from the chords."""
    places = np.arange(corners[0], corners[-1] + 1)
    return np.abs(np.interp(places, corners, values[corners]) - values[places])


def _schedule(pieces: list[_Piece], corners: list[list[int]]) -> Schedule:
    return Schedule(
        (round(float(piece.shares[place]), _SHARE_DIGITS), float(piece.values[place]))
        for piece, places in zip(pieces, corners, strict=True)
        for place in places
    )
