"""The rules for lean arithmetic: momentum, on pulses that keep nothing.

A lean build has no cavity, so a rule's whole memory is self-feedback, and its coupling input has
only a few levels. `jobs/limits.py` refuses the settings that such a build cannot run. A device that
has a lean build runs one rule. One that may choose its arithmetic runs a mix of two, where that is
quicker than the full rules.
"""

from typing import Any

from ...chip.lean import COUPLING_LEVELS
from ...problems.problem import Problem
from .choices import Changes
from .effort import MIN_SPINS, Effort, domain_slowness, usual_effort
from .mixes import Mix, Turns
from .momentum import momentum_rule, pace_of
from .shape import Shape
from .tunings import Tuning

# Fitted to spin glasses, in trials of about _TRIPS_PER_SPIN round trips for each spin.
_TRIPS_PER_SPIN = 0.46
TUNING = Tuning(
    first_memory=-0.627,
    last_memory=-0.198,
    momentum=0.804,
    first_gain=1.1,
    last_gain=2.5,
    sharpness=1.65,
    correction=0.0582,
    first_target=0.0173,
    last_target=1.34,
    least_error=0.742,
    most_error=27.1,
    noise=0.0709,
    loss=1.0,
    levels=COUPLING_LEVELS,
    ramp=0.927,
)

# A trial is longer with fewer neighbours than this, and grows by this factor times the pinning.
_ENOUGH_NEIGHBOURS = 24
_PINNING_SLOWNESS = 2
# A lean board makes trials far faster than its port carries their results, so a run has only this
# share of the usual round trips.
_RUN_SHARE = 0.15

# These two take turns on dense spin glasses, in trials of MIX_TRIPS_PER_SPIN round trips for
# each spin. The first is the quickest on most instances, but on a few it settles in the
# same wrong state every time. The second was fitted to those few, and never settles.
MIX_TRIPS_PER_SPIN = 0.44
SWIFT = Tuning(
    first_memory=-0.72,
    last_memory=-0.446,
    momentum=0.845,
    first_gain=1.69,
    last_gain=2.08,
    sharpness=1.3,
    correction=0.0365,
    first_target=0.0185,
    last_target=2.0,
    least_error=0.287,
    most_error=11.7,
    noise=0.0622,
    loss=1.0,
    levels=COUPLING_LEVELS,
    ramp=0.723,
)
RESTLESS = Tuning(
    first_memory=0.387,
    last_memory=-0.13,
    momentum=0.873,
    first_gain=4.14,
    last_gain=4.12,
    sharpness=1.23,
    correction=0.205,
    first_target=0.336,
    last_target=0.695,
    least_error=0.494,
    most_error=32,
    noise=0.0515,
    loss=1.0,
    levels=COUPLING_LEVELS,
    ramp=0.414,
)

_TUNINGS = {"swift": SWIFT, "restless": RESTLESS}
_TURNS: Turns = {"swift": (0, 1, 2, 4), "restless": (3,)}
# Where the lean mix is used. Any rule solves a smaller problem at once. A larger one has rows that
# overfill the twin's 16-bit lanes, and a build that `sim` is slow to compile.
_LEAN_SPINS = range(64, 129)
_LEAN_NEIGHBOURS, _MIN_LEAN_PACE = 24, 0.95
_MAX_LEAN_TRIPS_PER_SPIN = 2  # the full rules make better use of a longer trial
_LEAN_RUN_FACTOR = 2  # which still takes the twin less time than a run in full arithmetic


def lean_rule(problem: Problem, shape: Shape, given: Changes) -> dict[str, Any]:
    """Return the rule's settings, with the length of its run."""
    pace = pace_of(TUNING, shape)
    slowness = domain_slowness(shape, _ENOUGH_NEIGHBOURS) * (1 + _PINNING_SLOWNESS * shape.pinning)
    effort = Effort(
        trial_trips=_TRIPS_PER_SPIN * max(problem.n, MIN_SPINS) * slowness / pace,
        run_trips=_RUN_SHARE * usual_effort(problem, shape, pace).run_trips,
    )
    return momentum_rule(TUNING, shape, given) | effort.run_length(given)


def lean_mix_for(problem: Problem, shape: Shape, given: Changes) -> Mix | None:
    """Return a mix in lean arithmetic, if the twin solves this problem sooner with one.

    That is so for a small spin glass with no fields, and many weights of +1 and -1.
    """
    pace = pace_of(SWIFT, shape)
    is_dense_glass = shape.neighbours >= _LEAN_NEIGHBOURS and pace >= _MIN_LEAN_PACE
    is_short = given.get("round_trips", 0) <= _MAX_LEAN_TRIPS_PER_SPIN * problem.n
    if shape.weighted or not (problem.n in _LEAN_SPINS and is_dense_glass and is_short):
        return None
    trial_trips = MIX_TRIPS_PER_SPIN * problem.n / pace
    run_trips = _LEAN_RUN_FACTOR * usual_effort(problem, shape, pace).run_trips
    return Mix(_TURNS, Effort(trial_trips, run_trips), has_walls=True, own_tunings=_TUNINGS)
