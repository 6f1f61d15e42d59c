"""`solve` with no options beside dwave-samplers' annealer, on weights of many scales.

    python benchmarks/wide_weights.py [FILE ...]

The annealer gets as much CPU time as `solve` took on each instance, once with its default of 1,000
sweeps and once with short runs. Exits with 1 unless, in every family, all of our answers are
feasible and our median is no worse than either of the annealer's.
"""

import argparse
import warnings
from time import process_time

import dimod
import numpy as np
from dwave.samplers import SimulatedAnnealingSampler
from instances import run_script

import mfbcim
from mfbcim.problems.families import FAMILIES

CASES = (
    ("knapsack", 15, {}),
    ("knapsack", 40, {}),
    ("budget", 4, {}),
    ("budget", 4, {"penalty": 2}),
    ("labs", 19, {}),
    ("cubic", 40, {}),
)
KINDS = tuple(dict.fromkeys(kind for kind, _size, _options in CASES))
SWEEPS = (1000, 100)
FIRST_READS = 8


def solved(problem, seed):
    """Return our result, and the CPU time of the whole call with the scoring of its trials."""
    start = process_time()
    result = mfbcim.solve(problem, seed=seed)
    result.best_value  # noqa: B018 (it is computed when it is first read)
    return result, process_time() - start


def annealed(problem, seconds, sweeps, seed):
    """Return the annealer's best value in at least so much CPU time, in as few calls as it can."""
    couplings = problem.rows, problem.cols, -problem.weights
    model = dimod.BQM.from_numpy_vectors(-problem.fields, couplings, 0, "SPIN")
    least, reads, done, start = np.inf, FIRST_READS, 0, process_time()
    while reads > 0:
        found = SimulatedAnnealingSampler().sample(
            model, num_reads=reads, num_sweeps=sweeps, seed=(seed << 20) + done
        )
        least, done = min(least, found.record.energy.min()), done + reads
        reads = int(np.ceil(done * (seconds / (process_time() - start) - 1)))
    return problem.offset + problem.slope * least


def compare_family(kind, size, options, seeds):
    """Print one row, and say whether the family met its aims."""
    values, times, feasible, erased = [], [], 0, 0
    for seed in seeds:
        problem = FAMILIES[kind](size, seed, **options)
        result, seconds = solved(problem, seed)
        cost = FAMILIES[kind](size, seed, penalty=0).value(result.best_spins)
        feasible += int(cost == result.best_value)
        erased += int(result.costs_erased)
        times.append(seconds)
        values.append([result.best_value, *(annealed(problem, seconds, s, seed) for s in SWEEPS)])
    ours, *theirs = np.median(values, axis=0)
    no_worse = sum(row[0] <= min(row[1:]) for row in values)
    name = ", ".join([f"{kind} {size}", *(f"{key} {x}" for key, x in options.items())])
    print(
        f"| {name} | {problem.n} | {np.median(times):.2f} | {feasible} | {erased} | {ours:,g} "
        f"| {theirs[0]:,g} | {theirs[1]:,g} | {no_worse} |",
        flush=True,
    )
    return feasible == len(seeds) and ours <= min(theirs)


def compare_file(path, seed):
    problem = mfbcim.load(path)
    result, seconds = solved(problem, seed)
    theirs = " and ".join(f"{annealed(problem, seconds, s, seed):.15g}" for s in SWEEPS)
    print(f"{path}: {result.best_value:.15g} in {seconds:.2f} s; the annealer {theirs}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help="problems to compare on, in place of the families")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS, help="only these")
    parser.add_argument("--count", type=int, default=10, help="instances of each (default: 10)")
    parser.add_argument("--first-seed", type=int, default=0, help="the fits used 1000 and up")
    args = parser.parse_args()
    warnings.simplefilter("ignore", mfbcim.MfbcimWarning)
    mfbcim.solve(FAMILIES["knapsack"](4))  # compile before the clock starts
    for path in args.files:
        compare_file(path, args.first_seed)
    if args.files:
        return 0
    print(
        "| Family | Spins | CPU, s | Feasible | Costs erased | Our median "
        "| Annealer, 1,000 sweeps | Annealer, 100 sweeps | No worse than both |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|--:|--:|")
    seeds = range(args.first_seed, args.first_seed + args.count)
    met = [compare_family(*case, seeds) for case in CASES if case[0] in args.kinds]
    return 0 if all(met) else 1


if __name__ == "__main__":
    run_script(main)
