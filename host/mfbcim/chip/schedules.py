"""Schedules, as the gateware and the twin follow them: a start, and then straight segments.

A schedule's value is a RAMP, which is the word that it drives with more places below. After each
round trip the value gains its segment's `step`. After the round trip that is numbered `until` it
is set to `end` instead, and the next segment begins. After the last segment it stays as it is.
So rounding does not add up from segment to segment, and a segment can end in a jump.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from . import formats as f

# The words that follow a schedule. Each has the registers NAME_start and NAME_length, and the
# window NAME_segments.
SCHEDULED = ("pump", "target", "gain", "self_gain")
MAX_SEGMENTS = 16
# A segment's fields lie in order in its window, and the next segment starts this many words on.
SEGMENT_STRIDE = 4


class Segment(NamedTuple):
    step: int  # a RAMP
    until: int  # a round trip of the trial, counted from 1
    end: int  # a word


class Segments(NamedTuple):
    """One schedule."""

    start: int  # a RAMP
    segments: tuple[Segment, ...] = ()

    def registers(self, name: str) -> dict[str, int]:
        return {f"{name}_start": self.start, f"{name}_length": len(self.segments)}

    def table(self) -> list[int]:
        """The words of its window."""
        padding = [0] * (SEGMENT_STRIDE - len(Segment._fields))
        return [word for segment in self.segments for word in (*segment, *padding)]


def ramp_of(word: int) -> int:
    """A word as a RAMP. It is half a place up, so that dropping the extra places rounds."""
    return word * f.RAMP.one + f.RAMP.one // 2


def ramp_step(first: int, last: int, trips: int) -> int:
    """The step from one word to another. It rounds toward zero, so it never passes the last."""
    step = int((last - first) * f.RAMP.one / trips)
    return min(max(step, f.RAMP.low), f.RAMP.high)


def one_ramp(first: int, last: int, trips: int) -> Segments:
    """Head for `last` for so many round trips, and stay wherever the rounded step has led."""
    start, step = ramp_of(first), ramp_step(first, last, trips)
    reached = (start + step * trips) >> f.RAMP.fraction
    return Segments(start, (Segment(step, trips, reached),) if step else ())


def through(points: Sequence[tuple[int, int]]) -> Segments:
    """The schedule that has each point's word once the point's number of round trips are over.

    The points are in order, and the first is at 0. Several at one round trip make a jump from
    the first of them to the last. The caller keeps the result within MAX_SEGMENTS.
    """
    leaving = dict(points)  # the last word at each round trip
    arriving = dict(reversed(points))  # and the first
    segments = tuple(
        Segment(ramp_step(leaving[begin], arriving[end], end - begin), end, leaving[end])
        for begin, end in pairwise(leaving)
    )
    return Segments(ramp_of(leaving[0]), segments)
