"""The twin beside the solvers that one can install: make bench ARGS="[FOLDER] [options]"

Each solver runs alone, in its own process, pinned to the same cores. A first pass tries each of its
run lengths, and its step sizes if it has any. A second, with new seeds, measures the best of them,
so that the choice does not flatter the figure. The target is the best known value, or the best that
any solver found.
"""

import argparse
import math
import multiprocessing
import os
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from importlib.metadata import PackageNotFoundError, version
from itertools import product, starmap
from pathlib import Path
from time import process_time

import numpy as np
from comparison import Run, Score, Tuning, draw, table
from instances import add_instance_options, instances_from, run_script
from solvers import SOLVERS

from mfbcim.errors import InputError
from mfbcim.files.atomic import writing

_THREAD_LIMITS = ("NUMBA", "OMP", "MKL", "OPENBLAS")
# The first pass gives each tuning this share of the second's time.
_SCOUTING = 0.2
_SCOUTING_SEEDS = 1_000_000
_FITTED = (
    "The twin's constants are fitted to these kinds of problem. The packages' are their defaults."
)


def measure(name, problem, tuning, seconds, seed, cores, cpu_time):
    """Whole batches until `seconds` have gone on trials. Runs in the solver's process."""
    solver = SOLVERS[name](problem, cores)
    length, solver.step_size = tuning
    most = max(1, int(min(solver.most_batch * cores, solver.most_history / problem.n / length)))
    least, energies, spent = min(solver.least_batch * cores, most), [], 0.0
    solver.run(2, least, 0)  # load and warm whatever is lazy
    trials = least
    while spent < seconds:
        start = process_time()
        spins, took = solver.run(length, trials, seed + len(energies))
        took = (process_time() - start) / cores if cpu_time else took
        energies.append(problem.energy(spins))
        spent += took
        affordable = int((seconds - spent) / took * trials / least) * least
        trials = min(max(affordable, least), most)
    return Run(tuning, np.concatenate(energies), spent)


def peak_megabytes():
    """This process's own peak. Linux's ru_maxrss would include the parent's."""
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def _process():
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def _pass(pool, name, instances, tuning, seconds, seed, how):
    return [
        pool.submit(measure, name, each.problem, tuning, seconds, seed, *how).result()
        for each in instances
    ]


def _lowest(targets, passes):
    return np.min([targets, *([run.energies.min() for run in runs] for runs in passes)], axis=0)


def compare(names, instances, seconds, longest, how):
    targets, scouted, final, memory = [each.known_energy for each in instances], {}, {}, {}
    stretch = max(1, round(math.sqrt(np.median([each.problem.n for each in instances]) / 100)))
    with ExitStack() as stack:
        pools = {name: stack.enter_context(_process()) for name in names}
        for name, pool in pools.items():
            print(f"{name}: trying run lengths", file=sys.stderr, flush=True)
            solver = SOLVERS[name]
            lengths = sorted({min(steps * stretch, longest) for steps in solver.lengths})
            scouted[name] = [
                _pass(pool, name, instances, tuning, seconds * _SCOUTING, _SCOUTING_SEEDS, how)
                for tuning in starmap(Tuning, product(lengths, solver.step_sizes))
            ]
            targets = _lowest(targets, scouted[name])
        for name, pool in pools.items():
            tuning = min((Score(runs, targets) for runs in scouted[name]), key=Score.rank).tuning
            print(f"{name}: measuring the run length {tuning}", file=sys.stderr, flush=True)
            final[name] = _pass(pool, name, instances, tuning, seconds, 1, how)
            memory[name] = pool.submit(peak_megabytes).result()
    targets = _lowest(targets, final.values())
    scores = {name: Score(runs, targets) for name, runs in final.items()}
    curves = {name: [Score(runs, targets) for runs in scouted[name]] for name in names}
    return scores, curves, memory


def _limit(cores, pin):
    """Children inherit both the affinity and the thread limits."""
    pinning = hasattr(os, "sched_setaffinity")
    usable = sorted(os.sched_getaffinity(0)) if pinning else range(os.cpu_count())
    if not 1 <= cores <= len(usable):
        raise InputError(f"--cores must be from 1 to {len(usable)}")
    if pinning and pin:
        os.sched_setaffinity(0, usable[-cores:])
    os.environ.update({f"{library}_NUM_THREADS": str(cores) for library in _THREAD_LIMITS})


def _versions(names):
    """A solver that was asked for must be installed. Of the rest, a missing one is left out."""
    versions = {}
    for package in dict.fromkeys(SOLVERS[name].package for name in names or SOLVERS):
        try:
            versions[package] = version(package)
        except PackageNotFoundError:
            if names:
                raise InputError(f"{package} is not installed; `make bench` installs it") from None
            print(f"{package} is not installed, and is left out", file=sys.stderr)
    return versions


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_instance_options(parser)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, help="default: all installed")
    parser.add_argument("--cores", type=int, default=1, help="for each solver (default: 1)")
    parser.add_argument(
        "--seconds", type=float, help="to measure a solver on a problem (default: by its size)"
    )
    parser.add_argument(
        "--longest", type=int, default=math.inf, help="the longest run length to try, to save time"
    )
    parser.add_argument(
        "--out", type=Path, default=Path("build/compare"), help=".md and .png are added"
    )
    parser.add_argument(
        "--cpu-time",
        action="store_true",
        help="on a busy machine: count whole calls' CPU time, unpinned",
    )
    args = parser.parse_args()
    if args.seconds is not None and not 0 < args.seconds < math.inf:
        raise InputError("--seconds must be above 0")
    if args.longest < 1:
        raise InputError("--longest must be at least 1")
    versions = _versions(args.solvers)
    args.solvers = [name for name in args.solvers or SOLVERS if SOLVERS[name].package in versions]
    _limit(args.cores, pin=not args.cpu_time)
    instances = instances_from(args)
    seconds = args.seconds or min(
        0.5 * max(1, max(each.problem.n for each in instances) / 100) ** 2, 30
    )
    args.out.parent.mkdir(parents=True, exist_ok=True)

    how = args.cores, args.cpu_time
    scores, curves, memory = compare(args.solvers, instances, seconds, args.longest, how)
    others = f" and {len(instances) - 1} more" if len(instances) > 1 else ""
    title = f"{instances[0].name}{others}, {args.cores} core{'s' * (args.cores > 1)}"
    packages = ", ".join(f"{package} {number}" for package, number in versions.items())
    effort = f"{seconds:g} s{' of CPU' * args.cpu_time} a problem"
    text = f"{title}; {effort}; {packages}\n\n{table(scores, memory)}\n\n{_FITTED}\n"
    print(text)
    with writing(f"{args.out}.md") as file:
        file.write(text.encode())
    draw(f"{args.out}.png", title, scores, curves, memory)
    print(f"wrote {args.out}.md and {args.out}.png")
    return 0


if __name__ == "__main__":
    run_script(main)
