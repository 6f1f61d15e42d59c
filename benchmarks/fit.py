"""Fit a rule's constants by CMA-ES, on the twin: python benchmarks/fit.py NAME [--seconds S]

It starts from the constants in `mfbcim/jobs/rules/`, and prints what to put in their place.
It needs `pip install cma`. Its problems have seeds from 1000, which no other benchmark uses.
"""

import argparse
import heapq
import math
import warnings
from itertools import cycle, islice
from time import process_time
from typing import NamedTuple

import cma
import numpy as np
from instances import reached, run_script
from proofs import LEAST_ENERGY

import mfbcim
from mfbcim.jobs.rules import lean, tunings
from mfbcim.jobs.rules.momentum import momentum_rule
from mfbcim.jobs.rules.shape import shape_of
from mfbcim.problems.families import GENERATORS
from mfbcim.results.statistics import time_to_solution

# The example bench's, with half its full scale, so that a rule must leave the converters room.
HALF_BENCH = {"dt": 0.025, "g2": 1e-4, "j": 1.0, "full_scale": 2.0}
PENALTIES = [
    *(("assignment", 10, {"penalty": p}) for p in (0.8, 1.25, 2.5, 5)),
    *(("tour", 8, {"penalty": p}) for p in (1.1, 1.25, 2, 3)),
    *(("packing", 120, {"penalty": p}) for p in (1.25, 2)),
    *(("selection", 20, {"penalty": p}) for p in (6, 15)),
    ("colouring", 40, {}),
]
STIFF = [("assignment", size, {"penalty": p}) for size in (5, 7, 10) for p in (1.25, 5, 50)]
SK = [("sk", 100, {})] * 48
LEAN_TRIPS = round(100 * lean.MIX_TRIPS_PER_SPIN)
# For each tuning: its problems, a trial's length, the trials in a run, and what is given.
FITS = {
    "SHORT": (SK, tunings.SHORT_TRIPS, 64, {}),
    "LONG": ([("signed", 800, {"density": 0.06})] * 4, tunings.LONG_TRIPS, 16, {}),
    "SPARSE": ([("torus", 400, {}), ("weighted", 200, {"density": 0.02})] * 3, 600, 32, {}),
    "PENALTY": (PENALTIES, 500, 32, {}),
    "QUIET": (STIFF, 500, 16, {}),
    "SWIFT": (SK, LEAN_TRIPS, 64, {"arithmetic": "lean"}),
    "RESTLESS": (SK[:4], LEAN_TRIPS, 128, {"arithmetic": "lean"}),  # give it --hard 10
    "BENCH_GLASS": (SK, 100, 32, HALF_BENCH),
    "BENCH_PENALTY": (PENALTIES, 500, 16, HALF_BENCH),
}
# With --hard, this many instances are drawn for each that is kept.
DRAWN_FOR_EACH = 100
# Each constant's first step, and its range. One that must be positive moves by its logarithm.
STEPS = {
    **dict.fromkeys(("first_memory", "last_memory"), (0.2, -2, 2)),
    "momentum": (0.07, 0, 1),
    **dict.fromkeys(("first_gain", "last_gain"), (0.3, 0.01, 30)),
    "sharpness": (0.25, 1, 8),
    "correction": (0.4, 1e-4, 2),
    **dict.fromkeys(("first_target", "last_target"), (0.4, 0.005, 2)),
    "least_error": (0.5, 0.005, 1),
    "most_error": (0.5, 1, 32),
    "ramp": (0.15, 0.3, 1),
}
LEAN = {"noise": (0.5, 1e-3, 0.1)}
EMULATED = LEAN | {"loss": (0.8, 0.01, 0.5)}
ON_A_BENCH = {"share": (0.2, 0.05, 1)}
PER_GENERATION = 8
CHECK_SEED = 10**6  # which no generation reaches


class Case(NamedTuple):
    problem: mfbcim.Problem
    shape: object
    least: float


def case(kind, size, options, seed):
    problem = GENERATORS[kind](size, seed, **options)
    if kind in LEAST_ENERGY:
        return Case(problem, shape_of(problem), LEAST_ENERGY[kind](problem))
    best = mfbcim.solve(problem, trials=256, seed=1).best_spins
    return Case(problem, shape_of(problem), problem.energy(best))


def cost(tuning, each, length, trials, given, seed):
    """The logarithm of the time to solution. Near misses count a little, to give it a slope."""
    on_bench = "full_scale" in given
    if on_bench:
        tuning = tuning._replace(share=2 * tuning.share)
    chosen = momentum_rule(tuning, each.shape, given) | given
    settings = mfbcim.Settings(**chosen, round_trips=length, trials=trials)
    try:
        result = mfbcim.solve(each.problem, settings=settings, seed=seed)
    except mfbcim.InputError:
        return 30.0
    energies = each.problem.energy_of(result.trial_values)
    gaps = np.maximum(energies - each.least, 0) / (0.004 * abs(each.least))
    success = 0.97 * reached(energies, each.least).mean() + 0.02 * np.mean(1 / (1 + gaps) ** 2)
    clipped = result.saturations["optics"] / result.total_round_trips if on_bench else 0
    return math.log(time_to_solution(success, length)) + math.log1p(100 * clipped)


def moved(start, steps, point):
    """The tuning at a point of the search, and how far outside its ranges that lay."""
    changes, outside = {}, 0.0
    for (name, (step, low, high)), x in zip(steps.items(), point, strict=True):
        to, back = (math.log, math.exp) if low > 0 else (float, float)
        wanted = to(getattr(start, name)) + step * x
        held = min(max(wanted, to(low)), to(high))
        changes[name], outside = float(f"{back(held):.3g}"), outside + ((wanted - held) / step) ** 2
    return start._replace(**changes), outside


def fit(start, steps, cases, cost_on, seconds, spread, per_generation=PER_GENERATION):
    """Search from the tuning `start` for so much CPU time. Each generation sees some of `cases`."""
    options = {"popsize": 14, "verbose": -9, "seed": 1}
    search = cma.CMAEvolutionStrategy(np.zeros(len(steps)), spread, options)
    random, means, end = np.random.default_rng(0), [], process_time() + seconds
    while not means or process_time() < end:
        some, points = random.permutation(len(cases))[:per_generation], search.ask()
        costs = [
            np.mean([cost_on(tuning, cases[k], len(means)) for k in some]) + 0.1 * outside
            for tuning, outside in (moved(start, steps, point) for point in points)
        ]
        search.tell(points, costs)
        means.append(search.mean.copy())
    return moved(start, steps, np.mean(means[-len(means) // 5 :], axis=0))[0]


def optics_steps(given):
    """The constants of the optics that the given settings leave to a rule."""
    if "full_scale" in given:
        return ON_A_BENCH
    return LEAN if "arithmetic" in given else EMULATED


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=FITS)
    parser.add_argument("--seconds", type=float, default=60, help="of CPU time (default: 60)")
    parser.add_argument("--spread", type=float, default=0.7, help="of the first generation")
    parser.add_argument("--hard", type=int, default=0, help="hard instances to add (default: 0)")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    kinds, *run = FITS[args.name]
    cases = [case(*kind, seed) for seed, kind in enumerate(kinds, 1000)]
    start = (vars(tunings) | vars(lean))[args.name]
    steps = STEPS | optics_steps(given=run[-1])

    def cost_on(tuning, each, seed):
        return cost(tuning, each, *run, seed)

    drawn = islice(cycle(kinds), DRAWN_FOR_EACH * args.hard)
    others = [case(*kind, seed) for seed, kind in enumerate(drawn, 1000 + len(cases))]
    cases += heapq.nlargest(args.hard, others, key=lambda each: cost_on(start, each, CHECK_SEED))
    fitted = fit(start, steps, cases, cost_on, args.seconds, args.spread)
    for tuning in (start, fitted):
        typical = math.exp(np.median([cost_on(tuning, each, CHECK_SEED) for each in cases]))
        print(f"{args.name} = {tuning}\n  a median of {typical:,.0f} round trips to solution")
    return 0


if __name__ == "__main__":
    run_script(main)
