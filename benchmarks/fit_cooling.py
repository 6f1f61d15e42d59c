"""Fit the cooling rule by CMA-ES, for a trial's mean energy: python benchmarks/fit_cooling.py

It works as `fit.py` does, on sparse problems that are too large to be solved in a trial.
"""

import argparse
import warnings
from time import process_time

import cma
import numpy as np
from fit import EMULATED, STEPS, moved
from sparse_kinds import KINDS

import mfbcim
from mfbcim.jobs.presolve import presolved
from mfbcim.jobs.rules.large import cooling_tuning
from mfbcim.jobs.rules.momentum import momentum_rule
from mfbcim.jobs.rules.shape import shape_of
from mfbcim.jobs.rules.tunings import COOLING

FITTED_TO = ("torus", "cube", "planar with hubs", "unsigned 2", "unsigned 5", "weighted 6")
SPINS, ROUND_TRIPS, TRIALS = 1500, 1000, 16
PER_GENERATION = 2


def cost(tuning, problem, shape, seed):
    """Lower by 1 for each 1% that the mean energy is lower."""
    chosen = momentum_rule(cooling_tuning(tuning, shape), shape, {})
    settings = mfbcim.Settings(**chosen, round_trips=ROUND_TRIPS, trials=TRIALS)
    try:
        values = mfbcim.solve(problem, settings=settings, seed=seed).trial_values
    except mfbcim.InputError:
        return 0.0
    return -100 * np.log(max(-problem.energy_of(values).mean(), 1))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=150, help="of CPU time (default: 150)")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    problems = [presolved(KINDS[kind](SPINS, seed)) for seed, kind in enumerate(FITTED_TO, 1000)]
    cases, steps = [(problem, shape_of(problem)) for problem in problems], STEPS | EMULATED
    options = {"popsize": 10, "verbose": -9, "seed": 1}
    search = cma.CMAEvolutionStrategy(np.zeros(len(steps)), 0.8, options)
    random, means, end = np.random.default_rng(0), [], process_time() + args.seconds
    while not means or process_time() < end:
        some, points = random.permutation(len(cases))[:PER_GENERATION], search.ask()
        costs = [
            np.mean([cost(tuning, *cases[k], len(means)) for k in some]) + 0.02 * outside
            for tuning, outside in (moved(COOLING, steps, point) for point in points)
        ]
        search.tell(points, costs)
        means.append(search.mean.copy())
    fitted = moved(COOLING, steps, np.mean(means[-len(means) // 5 :], axis=0))[0]
    print(f"COOLING = {fitted}")
    for kind, case in zip(FITTED_TO, cases, strict=True):
        gain = cost(COOLING, *case, len(means)) - cost(fitted, *case, len(means))
        print(f"  {kind}: the mean energy is lower by {gain:.2f}%")


if __name__ == "__main__":
    main()
