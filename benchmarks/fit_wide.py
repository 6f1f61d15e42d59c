"""Fit the slack or the product rule as `fit.py` would: python benchmarks/fit_wide.py NAME

These problems are seldom solved outright, so a tuning is judged by the few best different values
that a short run finds. It needs `pip install cma`.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
from fit import CHECK_SEED, EMULATED, STEPS, fit
from instances import run_script

import mfbcim
from mfbcim.jobs.presets import settings_for
from mfbcim.jobs.rules import tunings
from mfbcim.jobs.rules.momentum import momentum_rule
from mfbcim.jobs.rules.shape import shape_of
from mfbcim.problems.families import FAMILIES

SLACKS = [
    *(("knapsack", size, {}) for size in (12, 20, 36, 50, 70)),
    ("knapsack", 20, {"penalty": 0.5}),
    *(("budget", size, {}) for size in (1, 3)),
    ("budget", 2, {"penalty": 2}),
]
PRODUCTS = [
    *(("labs", size, {"penalty": p}) for size in (13, 17) for p in (1.25, 5)),
    *(("cubic", 30, {"penalty": p}) for p in (1.25, 5)),
]
GEOMETRIC = {"last_gain": (0.4, 0.01, 400), "gain_delay": (0.2, 0.3, 4), "noise": (0.5, 1e-3, 0.11)}
# For each tuning: its problems, and the constant that only it has.
FITS = {
    "SLACK": (SLACKS, {"by_slack": (0.08, 0, 2)}),
    "PRODUCT": (PRODUCTS, {"by_edge": (0.2, 0, 1.5)}),
}
RUN_TRIPS, BEST_FEW, PER_GENERATION = 10_000, 4, 4
# A value scores 0 at the best of `auto`'s trials, and 1 at their median.
WORST_SCORE, INFEASIBLE_WEIGHT = 2, 0.3


class Case(NamedTuple):
    problem: mfbcim.Problem
    costs: mfbcim.Problem  # without the penalties
    shape: object
    round_trips: int
    best: float
    median: float


def case(kind, size, options, seed):
    problem, costs = FAMILIES[kind](size, seed, **options), FAMILIES[kind](size, seed, penalty=0)
    result = mfbcim.solve(problem, trials=1024, seed=1)
    feasible = result.trial_values[result.trial_values == costs.value(result.trial_spins)]
    round_trips = settings_for(problem, "auto", {}).round_trips
    return Case(problem, costs, shape_of(problem), round_trips, feasible.min(), np.median(feasible))


def cost(tuning, each, seed):
    """The mean score of a short run's best few values, and a little for its infeasible trials."""
    trials = 16 * max(1, round(RUN_TRIPS / each.round_trips / 16))
    chosen = momentum_rule(tuning, each.shape, {})
    settings = mfbcim.Settings(**chosen, round_trips=each.round_trips, trials=trials)
    try:
        result = mfbcim.solve(each.problem, settings=settings, seed=seed)
    except mfbcim.InputError:
        return 2 * WORST_SCORE
    values = result.trial_values
    scores = (np.unique(values) - each.best) / max(each.median - each.best, 1)
    best_few = np.append(np.minimum(scores, WORST_SCORE), [WORST_SCORE] * BEST_FEW)[:BEST_FEW]
    infeasible = values != each.costs.value(result.trial_spins)
    return best_few.mean() + INFEASIBLE_WEIGHT * infeasible.mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=FITS)
    parser.add_argument("--seconds", type=float, default=60, help="of CPU time (default: 60)")
    parser.add_argument("--spread", type=float, default=0.7, help="of the first generation")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    kinds, own_step = FITS[args.name]
    cases = [case(*kind, seed) for seed, kind in enumerate(kinds * 2, 1000)]
    start, steps = getattr(tunings, args.name), STEPS | EMULATED | GEOMETRIC | own_step
    fitted = fit(start, steps, cases, cost, args.seconds, args.spread, PER_GENERATION)
    for tuning in (start, fitted):
        scores = [round(float(cost(tuning, each, CHECK_SEED)), 2) for each in cases]
        print(f"{args.name} = {tuning}\n  a mean score of {np.mean(scores):.3f}, from {scores}")
    return 0


if __name__ == "__main__":
    run_script(main)
