"""A setting that changes through a trial, along straight lines between points."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..chip.schedules import MAX_SEGMENTS
from ..errors import InputError
from ..util.validation import as_number, within

# A time and a value. The time is a share of the trial in a `Schedule`, and elsewhere a round trip.
Point = tuple[float, float]


class Schedule(tuple[Point, ...]):
    """Pairs of a share of the trial and a value, in order of share.

    The value is linear between the points, and is held before the first and after the last. Two
    points at one share are a jump. Being a tuple, a schedule goes into JSON as a list of pairs.
    """

    def __str__(self) -> str:
        """Write the schedule as `--set` takes it."""
        return ",".join(f"{share:.12g}:{value:.12g}" for share, value in self)

    @property
    def values(self) -> list[float]:
        return [value for _share, value in self]

    @property
    def mean(self) -> float:
        """The average of the value over the trial."""
        shares = [0, *(share for share, _value in self), 1]
        values = np.array([self.values[0], *self.values, self.values[-1]])
        return float(np.dot(np.diff(shares), values[:-1] + values[1:]) / 2)

    @property
    def segments(self) -> int:
        """How many of the gateware's segments this takes. A jump and the final hold take none."""
        return len({share for share, _value in _without_final_hold(self) if share > 0})

    def over(self, round_trips: int) -> list[tuple[int, float]]:
        """Move each point to the nearest round trip, counted from 0, in a trial of this length.

        The first is at round trip 0. Of the points that come to share a round trip, the first and
        the last make a jump.
        """
        at_trip = {0: self.values[:1]}
        for share, value in _without_final_hold(self):
            at_trip.setdefault(round(share * round_trips), []).append(value)
        points = []
        for trip, values in at_trip.items():
            points.append((trip, values[0]))
            if values[-1] != values[0]:
                points.append((trip, values[-1]))
        return points


def _without_final_hold(points: Sequence[Point]) -> list[Point]:
    """Drop the last points for as long as they only repeat a value."""
    kept = list(points)
    while len(kept) > 1 and kept[-1][1] == kept[-2][1]:
        kept.pop()
    return kept


def value_at(points: Sequence[Point], time: float) -> float:
    """Return the value on the lines through `points`. At a jump, that is the value after it."""
    passed = bisect_right(points, time, key=lambda point: point[0])
    if passed == 0:
        return points[0][1]
    if passed == len(points):
        return points[-1][1]
    (start_time, start), (end_time, end) = points[passed - 1], points[passed]
    return start + (end - start) * ((time - start_time) / (end_time - start_time))


def as_schedule(setting: float | Schedule) -> Schedule:
    """Return a schedule as it is, and for a number the schedule that holds it."""
    return setting if isinstance(setting, Schedule) else Schedule([(0.0, setting)])


def schedule_from_text(name: str, text: str) -> Schedule:
    """Read a schedule such as `0:1,0.6:1,0.61:0` for the setting `name`."""
    pairs = [point.split(":") for point in text.split(",")]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(
            f"a schedule for {name} is SHARE:VALUE,SHARE:VALUE,... as in 0:1,0.5:2, not {text!r}"
        )
    return schedule_from_pairs(name, pairs)


def schedule_from_pairs(name: str, pairs: Iterable[Any]) -> Schedule:
    """Check the points of a schedule for the setting `name`. The caller checks their values."""
    a_share = f"a share of the trial in the schedule for {name}"
    points: list[Point] = []
    for share, value in pairs:
        share = within(a_share, as_number(a_share, share), 0, 1)
        if points and share < points[-1][0]:
            raise InputError(
                f"the shares in the schedule for {name} must not fall, "
                f"but {share:g} follows {points[-1][0]:g}"
            )
        if len(points) > 1 and share == points[-2][0]:
            raise InputError(
                f"the schedule for {name} has three points at the share {share:g}; a jump is two"
            )
        points.append((share, as_number(f"a value in the schedule for {name}", value)))
    schedule = Schedule(points)
    if schedule.segments > MAX_SEGMENTS:
        raise InputError(
            f"the schedule for {name} has {schedule.segments} segments, and the limit is "
            f"{MAX_SEGMENTS}. In Python, a function or an array of values is fitted to that many"
        )
    return schedule
