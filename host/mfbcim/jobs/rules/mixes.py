"""Which rules take turns on each kind of problem, and with which constants.

Trials are dealt out in cycles. If a cycle has 8 turns, then trial k has turn k mod 8, and is run
by the rule that holds that turn. On a bench each rule gets the same share, but in one block.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...problems.problem import Problem
from . import tunings
from .chaotic import sparseness
from .choices import Changes
from .effort import Effort, constrained_effort, usual_effort, wide_effort
from .large import cooling_tuning, is_large_and_sparse, large_effort
from .momentum import pace_of
from .shape import Shape
from .tunings import Tuning

# The rules, by the names that results show. All but the last have momentum: they are the
# equations of `momentum.py`, each with other constants.
MOMENTUM = "momentum"  # for spin glasses and graphs
BALLISTIC = "ballistic"  # almost without friction, for large dense problems
COOLING = "cooling"  # a slow passage from restless to still, for large sparse problems
PENALTY = "penalty"  # a strong gain, for constraints
QUIET = "quiet"  # slow and nearly noiseless, for costs that are tiny beside their penalties
SLACK = "slack"  # a gain that rises geometrically, for constraints with binary slack
PRODUCT = "product"  # another such gain, for product variables
CHAOTIC = "chaotic"  # CFC or CAC, from `chaotic.py`

# The turns that each rule holds in a cycle. The first rule leads: it has the most turns, and it
# is the one that runs when only one may. Changing a turn or the order changes a seeded run.
Turns = Mapping[str, tuple[int, ...]]
_SLACK_BITS: Turns = {SLACK: (0, 1, 2, 4, 5, 6), MOMENTUM: (3,), QUIET: (7,)}
_STIFF_PRODUCTS: Turns = {PRODUCT: (0, 1, 2), PENALTY: (3,)}
# Beside a mild penalty, long trials of the other rules can still move between feasible states.
_MILD_PRODUCTS: Turns = {PRODUCT: (0, 2, 4), MOMENTUM: (1, 3, 5), PENALTY: (6, 7)}
_CONSTRAINTS: Turns = {PENALTY: (0, 2, 4, 6), QUIET: (1, 5, 7), MOMENTUM: (3,)}
_FIELDS: Turns = {MOMENTUM: (0, 2, 4, 6), PENALTY: (3,), QUIET: (7,), CHAOTIC: (1, 5)}
_LARGE_AND_DENSE: Turns = {MOMENTUM: (0, 1, 3), BALLISTIC: (2,)}
# A turn of the penalty rule gives these a third kind of search, though they have no constraints.
_SPARSE: Turns = {MOMENTUM: (0, 2, 4, 6), PENALTY: (7,), CHAOTIC: (1, 3, 5)}
_SPIN_GLASS: Turns = {MOMENTUM: (0, 1, 2, 4, 5, 6, 7), CHAOTIC: (3,)}
# On a large sparse problem each rule needs a whole run's trials, so there are at most two.
_LARGE_CONSTRAINTS: Turns = {COOLING: (0,), PENALTY: (1,)}
_LARGE_WITH_FEW_NEIGHBOURS: Turns = {COOLING: (0,)}
_LARGE_WITH_MORE_NEIGHBOURS: Turns = {COOLING: (0,), MOMENTUM: (1,)}
# Only two of the rules have constants for a bench, where nothing clips the amplitudes.
_BENCH_CONSTRAINTS: Turns = {PENALTY: (0, 1, 2), MOMENTUM: (3,)}
_BENCH_FIELDS: Turns = {MOMENTUM: (0, 1, 2), PENALTY: (3,)}
_BENCH_SPIN_GLASS: Turns = {MOMENTUM: (0,)}

# Where one kind of problem ends and the next begins. `Shape` defines the quantities.
_CONSTRAINED_PINNING = 0.6
_WIDE_SLACK_RANGE, _MANY_PRODUCTS = 4, 0.15
_STIFF_WEIGHT_RANGE = 50
_LOPSIDED_SPECTRUM = 1.5  # the size of J's least eigenvalue, over its greatest
_LARGE_SPINS, _MANY_NEIGHBOURS = 1200, 200
_FEW_NEIGHBOURS = 12

# How some mixes depart from the usual effort.
_SPIN_GLASS_SPEEDUP = 3  # its trials are this many times shorter
_SLACK_TRIPS_PER_SPIN, _PRODUCT_TRIPS_PER_SPIN = 1.5, 0.5
_BENCH_TRIAL_FACTOR = 0.55
_BALLISTIC_TRIPS_PER_SPIN = 3.5
_BALLISTIC_RUN_FACTOR = 1.3


class Mix(NamedTuple):
    """The rules that share a run's trials, and how long that run should be."""

    turns: Turns
    effort: Effort
    has_walls: bool  # amplitudes are clipped, as they are in emulation but not on a bench
    own_tunings: Mapping[str, Tuning] = {}  # by name, for any rules that this file does not list

    @property
    def leader(self) -> str:
        return next(iter(self.turns))

    def run_length(self, given: Changes) -> dict[str, int]:
        """Return the settings `round_trips` and `trials`."""
        cycle = sum(len(turns) for turns in self.turns.values())
        return self.effort.run_length(given, cycle)


def mix_for(problem: Problem, shape: Shape, has_walls: bool) -> Mix:
    """Return the mix of the first kind of problem, in the order below, that this one is."""
    if has_walls and shape.scales.slack_range >= _WIDE_SLACK_RANGE:
        return Mix(_SLACK_BITS, wide_effort(problem, _SLACK_TRIPS_PER_SPIN), has_walls)
    if has_walls and shape.scales.products >= _MANY_PRODUCTS:
        if shape.scales.weight_range < _STIFF_WEIGHT_RANGE:
            return Mix(_MILD_PRODUCTS, constrained_effort(problem), has_walls)
        return Mix(_STIFF_PRODUCTS, wide_effort(problem, _PRODUCT_TRIPS_PER_SPIN), has_walls)
    if has_walls and (turns := _large_sparse_turns(problem, shape)):
        return Mix(turns, large_effort(problem, rules=len(turns)), has_walls)
    if _has_constraints(shape):
        turns = _CONSTRAINTS if has_walls else _BENCH_CONSTRAINTS
        return Mix(turns, constrained_effort(problem), has_walls)

    has_fields, pace = shape.pinning > 0, pace_of(tunings.SHORT, shape)
    effort = usual_effort(problem, shape, pace)
    if not has_walls:
        turns = _BENCH_FIELDS if has_fields else _BENCH_SPIN_GLASS
        effort = effort._replace(trial_trips=effort.trial_trips * _BENCH_TRIAL_FACTOR)
    elif has_fields:
        turns = _FIELDS
    elif problem.n >= _LARGE_SPINS and shape.neighbours >= _MANY_NEIGHBOURS:
        turns = _LARGE_AND_DENSE
        effort = Effort(
            trial_trips=_BALLISTIC_TRIPS_PER_SPIN * problem.n / pace,
            run_trips=_BALLISTIC_RUN_FACTOR * effort.run_trips,
        )
    elif shape.neighbours < _FEW_NEIGHBOURS:
        turns = _SPARSE
    else:
        turns = _SPIN_GLASS
        effort = effort._replace(trial_trips=effort.trial_trips / _SPIN_GLASS_SPEEDUP)
    return Mix(turns, effort, has_walls)


def tuning_for(rule: str, mix: Mix, shape: Shape, given: Changes) -> Tuning:
    """Return the constants of one of the mix's rules with momentum."""
    if rule in mix.own_tunings:
        return mix.own_tunings[rule]
    if not mix.has_walls:
        return tunings.BENCH_PENALTY if rule == PENALTY else tunings.BENCH_GLASS
    if rule == PENALTY:
        return tunings.PENALTY
    if rule == SLACK:
        return tunings.SLACK
    if rule == PRODUCT:
        return tunings.PRODUCT
    if rule == COOLING:
        return cooling_tuning(tunings.COOLING, shape)
    if rule == QUIET:
        return tunings.QUIET
    round_trips = given.get("round_trips", mix.run_length(given)["round_trips"])
    if rule == BALLISTIC:
        # The error fields do the same in a whole trial, however long it is.
        correction = tunings.BALLISTIC.correction * tunings.BALLISTIC_TRIPS / round_trips
        return tunings.BALLISTIC._replace(correction=correction)
    return _blended_momentum(shape, round_trips)


def _large_sparse_turns(problem: Problem, shape: Shape) -> Turns | None:
    """Return the turns for a large sparse problem, or None if it is of another kind."""
    if not is_large_and_sparse(problem, shape):
        return None
    if shape.neighbours < _FEW_NEIGHBOURS:
        return _LARGE_CONSTRAINTS if _has_constraints(shape) else _LARGE_WITH_FEW_NEIGHBOURS
    return None if _has_constraints(shape) else _LARGE_WITH_MORE_NEIGHBOURS


def _has_constraints(shape: Shape) -> bool:
    """Say whether the problem looks as if it has penalties.

    They show as fields near the sum of a spin's couplings, or as any fields beside a spectrum
    that reaches much further down than up.
    """
    is_lopsided = shape.least > _LOPSIDED_SPECTRUM * shape.greatest
    return shape.pinning > _CONSTRAINED_PINNING or (is_lopsided and shape.pinning > 0)


def _blended_momentum(shape: Shape, round_trips: int) -> Tuning:
    """Blend the three fits of the momentum rule, by the trial's length and then by sparseness."""
    full_steps = round_trips * pace_of(tunings.SHORT, shape)
    fitted_at = np.log([tunings.SHORT_TRIPS, tunings.LONG_TRIPS])
    share_of_long = float(np.interp(math.log(full_steps), fitted_at, [0, 1]))
    dense = tunings.blend(tunings.SHORT, tunings.LONG, share_of_long)
    return tunings.blend(dense, tunings.SPARSE, sparseness(shape))
