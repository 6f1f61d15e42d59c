"""What `auto` does differently on a large sparse problem.

No trial reaches the optimum of such a problem, and all trials end within a fraction of a percent of
each other. So a longer trial gains far more than another trial, and a run has as few as keep two
cores busy.
"""

from ...problems.problem import Problem
from .effort import Effort
from .shape import Shape
from .tunings import Tuning

_LARGE_SPINS = 4000
_TOO_MANY_NEIGHBOURS = 200
# These fill one vector on each of two cores.
_TRIALS_PER_RULE = 32

# Work is counted in what the twin does for one pulse in one round trip, apart from J.
_COUPLING_WORK = 0.15
# A run has this much work at the size given, and more as this power of the size.
_RUN_WORK, _RUN_WORK_SPINS, _RUN_GROWTH = 2.6e9, 10_000, 0.3


def is_large_and_sparse(problem: Problem, shape: Shape) -> bool:
    return problem.n >= _LARGE_SPINS and shape.neighbours < _TOO_MANY_NEIGHBOURS


def cooling_tuning(fitted: Tuning, shape: Shape) -> Tuning:
    """Shorten the rule's step, if hubs make the spectrum look less lopsided than it is."""
    skew = shape.least / shape.greatest
    return fitted._replace(reach=fitted.reach * skew / max(skew, shape.levelled_skew))


def large_effort(problem: Problem, rules: int) -> Effort:
    """Return the effort for a run in which this many rules have equal turns."""
    run_work = _RUN_WORK * (problem.n / _RUN_WORK_SPINS) ** _RUN_GROWTH
    run_trips = run_work / (problem.n + _COUPLING_WORK * len(problem.weights))
    return Effort(trial_trips=run_trips / (_TRIALS_PER_RULE * rules), run_trips=run_trips)
