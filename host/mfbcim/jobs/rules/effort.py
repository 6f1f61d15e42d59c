"""How long `auto` runs: the round trips in a trial, and the trials in a run.

A trial is about as long as reaches the optimum soonest. A run has enough trials for the hard
instances of a family, unless the twin would take too long over them. The twin's speed sets that
limit on every device, so that a run is the same wherever it is made.
"""

from typing import NamedTuple

import numpy as np

from ...problems.problem import Problem
from .choices import Changes, rounded
from .shape import Shape

# The twin runs this many trials of one rule side by side, as a vector.
_VECTOR_TRIALS = 16
# Trials come in multiples of this, which fills two cores' vectors, and the gateware's pipeline.
_TRIAL_STEP = 32

# The round trips for 100 spins, before a mix adjusts them: `mixes.py` cuts a dense spin glass's
# trials to a third. A trial grows in proportion to the spins, and a run as their power _RUN_GROWTH.
_TRIAL_TRIPS_AT_100 = 180
_RUN_TRIPS_AT_100 = 60_000
_RUN_GROWTH = 1.75
# A smaller problem counts as having this many spins.
MIN_SPINS = 40
# With fewer neighbours than this, domains form and take long to agree.
_ENOUGH_NEIGHBOURS = 8
# Unequal weights put rival states just above the best, so such a problem gets a longer run.
_WEIGHTED_RUN_FACTOR = 3

# A problem with constraints gets trials of this length, which grow in proportion beyond a size.
_CONSTRAINED_TRIAL_TRIPS = 500
_CONSTRAINED_GROWS_FROM_SPINS = 120
# Its trials, by its spins, with straight lines between. That is about a thousand at any size, but
# a tiny problem has few states to search.
_CONSTRAINED_TRIALS = {4: 128, 16: 1024, 40: 1024, 100: 768, 400: 1024}
# With slack bits or product variables, a smaller problem counts as having this many spins.
_WIDE_MIN_SPINS = 60

# One core of the twin may spend _SMALL_SECONDS on up to _SMALL_SPINS, and then more as N squared.
_SMALL_SPINS, _SMALL_SECONDS, _MAX_SECONDS = 250, 2.5, 30
# The twin's time in one round trip for a pulse, and for an entry of a dense J.
_PULSE_SECONDS, _ENTRY_SECONDS = 4e-9, 2e-11
# A coupling of a sparse J costs as much as this many entries of a dense one.
_SPARSE_COST = 7


class Effort(NamedTuple):
    """The round trips that a trial should have, and those of the whole run, before rounding."""

    trial_trips: float
    run_trips: float

    def run_length(self, given: Changes, cycle: int = 1) -> dict[str, int]:
        """Round this effort to the settings `round_trips` and `trials`.

        A `cycle` is the number of trials after which the rules' turns repeat. If longer trials
        are given, the run has fewer of them. The caller's given values replace what is returned.
        """
        # However long a trial should be, the run must have room for _TRIAL_STEP of them.
        longest = self.run_trips / _TRIAL_STEP
        round_trips = int(rounded(min(self.trial_trips, longest), digits=2))
        trials = self.run_trips / max(round_trips, given.get("round_trips", 0))
        # Round the trials so that each rule's fill whole vectors, unless they are too few for that.
        whole_vectors = max(_TRIAL_STEP, _VECTOR_TRIALS * cycle)
        step = whole_vectors if trials > whole_vectors / 2 else _TRIAL_STEP
        return {"round_trips": round_trips, "trials": max(round(trials / step), 1) * step}


def domain_slowness(shape: Shape, enough_neighbours: float) -> float:
    """Return how many times longer a trial must be because its spins have few neighbours."""
    return max(1.0, enough_neighbours / max(shape.neighbours, 2))  # a ring's two are the worst


def usual_effort(problem: Problem, shape: Shape, pace: float) -> Effort:
    """Return the effort for a problem with no constraints.

    `pace` is the progress that the rule makes in a round trip, where a full step makes 1.
    """
    hundreds = max(problem.n, MIN_SPINS) / 100
    slowness = domain_slowness(shape, _ENOUGH_NEIGHBOURS) / pace
    run_trips = _RUN_TRIPS_AT_100 * hundreds**_RUN_GROWTH * slowness
    if shape.weighted:
        run_trips *= _WEIGHTED_RUN_FACTOR
    return Effort(
        trial_trips=_TRIAL_TRIPS_AT_100 * hundreds * slowness,
        run_trips=min(run_trips, _affordable_trips(problem)),
    )


def constrained_effort(problem: Problem) -> Effort:
    """Return the effort for a problem whose constraints are written as penalties."""
    trials = np.interp(problem.n, list(_CONSTRAINED_TRIALS), list(_CONSTRAINED_TRIALS.values()))
    trial_trips = _CONSTRAINED_TRIAL_TRIPS * max(1, problem.n / _CONSTRAINED_GROWS_FROM_SPINS)
    run_trips = min(float(trials) * trial_trips, _affordable_trips(problem))
    return Effort(trial_trips, run_trips)


def wide_effort(problem: Problem, trips_per_spin: float) -> Effort:
    """Return the effort for binary slack or product variables: as much, in many short trials.

    Such a trial soon freezes in some feasible state, so the best answer comes from trying many.
    """
    trial_trips = trips_per_spin * max(problem.n, _WIDE_MIN_SPINS)
    return constrained_effort(problem)._replace(trial_trips=trial_trips)


def _affordable_trips(problem: Problem) -> float:
    """Return the round trips that one core of the twin makes in the time that it is allowed."""
    n = problem.n
    seconds = min(_SMALL_SECONDS * max(1, n / _SMALL_SPINS) ** 2, _MAX_SECONDS)
    entries = min(n**2, _SPARSE_COST * len(problem.weights))
    return seconds / (_PULSE_SECONDS * n + _ENTRY_SECONDS * entries)
