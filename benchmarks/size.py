"""The twin on large sparse problems: python benchmarks/size.py [FILE --best VALUE]

First it runs `mfbcim solve` with no options on FILE, or else on a generated torus of 14,000 spins.
Then it compares a round trip's time, and a run's memory, on tori of 10,000 and 100,000 spins.
Exits with 1 if the solve takes over 60 s or 500 MB, or ends over 1% short of the best value, or if
the larger torus costs over 12 times the smaller. With no --best, a long annealing stands in for it.

With --kinds N it only solves a generated problem of each kind, of N spins, beside the annealer.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from instances import run_script
from sparse_kinds import KINDS

import mfbcim
from mfbcim.machine import plan
from mfbcim.problems.generate import torus
from mfbcim.problems.writers import write_problem
from mfbcim.studies.annealer import anneal_once

MAX_SECONDS, MAX_MEGABYTES, MAX_SHORTFALL, MAX_RATIO = 60, 500, 0.01, 12
SEED, DEFAULT_SPINS, SMALL, LARGE = 200, 14_000, 10_000, 100_000
LONG_SWEEPS, KIND_SWEEPS = 30_000, 10_000
# Both tori take trials of this length, so that as many of their spins flip in a round trip.
TIMED_TRIPS, REPEATS = 100, 3
_MAXRSS_UNIT_BYTES = 1 if sys.platform == "darwin" else 1024
_DEADLINE_SECONDS = 1200

# A child's peak memory starts from its parent's, so a small process stands between.
_MEASURE = """
import json, resource, subprocess, sys
report = json.loads(subprocess.check_output(sys.argv[2:], timeout=float(sys.argv[1])))
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(json.dumps([report, used.ru_utime + used.ru_stime, used.ru_maxrss]))
"""


class Solve(NamedTuple):
    report: dict
    seconds: float
    cpu_seconds: float
    megabytes: float


def solve_command(path, *options):
    """Run the whole command in a new process, on at most two cores."""
    command = [sys.executable, "-m", "mfbcim", "solve", str(path), "--json", *options]
    start = time.monotonic()
    done = subprocess.run(
        [sys.executable, "-c", _MEASURE, str(_DEADLINE_SECONDS), *command],
        env=os.environ | {"NUMBA_NUM_THREADS": "2"},
        stdout=subprocess.PIPE,
    )
    if done.returncode:
        sys.exit(f"mfbcim solve {path} failed")
    report, cpu_seconds, peak = json.loads(done.stdout)
    return Solve(report, time.monotonic() - start, cpu_seconds, peak * _MAXRSS_UNIT_BYTES / 1e6)


def torus_file(folder, spins):
    path = Path(folder, f"torus-{spins}.txt")
    with path.open("wb") as file:
        write_problem(torus(spins, SEED), file)
    return path


def solves_in_time(path, best):
    problem = mfbcim.load(path)
    if best is None:
        best = problem.offset + problem.slope * anneal_once(problem, LONG_SWEEPS)
    run = solve_command(path)
    value = run.report["best_value"]
    shortfall = (best - value if problem.maximise else value - best) / abs(best)
    print(
        f"{problem.name}: {value:,} against {best:,.15g}, short by {shortfall:.2%}, with "
        f"{run.report['trials']} trials of {run.report['round_trips']:,} round trips\n"
        f"  {run.seconds:.1f} s, {run.cpu_seconds:.1f} s of CPU time, {run.megabytes:.0f} MB",
        flush=True,
    )
    is_cheap = run.seconds <= MAX_SECONDS and run.megabytes <= MAX_MEGABYTES
    return is_cheap and shortfall <= MAX_SHORTFALL


def round_trip_microseconds(job):
    """The CPU time of one round trip of one trial, with the run's set-up shared among them."""
    start = time.process_time()
    result = mfbcim.open().run(job)
    return 1e6 * (time.process_time() - start) / result.total_round_trips


def grows_with_the_edges(folder):
    sizes = SMALL, LARGE
    jobs = [plan(torus(n, SEED), round_trips=TIMED_TRIPS, trials=32) for n in sizes]
    repeats = [[round_trip_microseconds(job) for job in jobs] for _ in range(REPEATS)]
    times = [min(column) for column in zip(*repeats, strict=True)]
    brief = "--round-trips", "10", "--trials", "32"
    peaks = [solve_command(torus_file(folder, n), *brief).megabytes for n in sizes]
    for n, microseconds, megabytes in zip(sizes, times, peaks, strict=True):
        print(f"torus of {n:,}: {microseconds:,.0f} us a round trip, {megabytes:.0f} MB")
    time_ratio, memory_ratio = times[1] / times[0], peaks[1] / peaks[0]
    print(f"  {time_ratio:.1f} times the time, and {memory_ratio:.1f} times the memory")
    return max(time_ratio, memory_ratio) <= MAX_RATIO


def compare_kinds(spins):
    print("| Kind | Trials | Round trips | CPU time, s | Energy above the annealer's |")
    print("|---|--:|--:|--:|--:|")
    for name, make in KINDS.items():
        problem, start = make(spins, SEED), time.process_time()
        result = mfbcim.solve(problem, seed=1)
        seconds, settings = time.process_time() - start, result.settings
        excess = 1 - problem.energy(result.best_spins) / anneal_once(problem, KIND_SWEEPS)
        cells = name, settings.trials, settings.round_trips, round(seconds), f"{excess:.2%}"
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", nargs="?", help="a problem to solve with no options")
    parser.add_argument("--best", type=float, metavar="VALUE", help="its best known value")
    parser.add_argument("--kinds", type=int, metavar="N", help="compare the kinds at N spins")
    args = parser.parse_args()
    mfbcim.solve(torus(9), trials=1)  # compiles the twin, if need be
    if args.kinds:
        compare_kinds(args.kinds)
        return 0
    with tempfile.TemporaryDirectory() as folder:
        in_time = solves_in_time(args.file or torus_file(folder, DEFAULT_SPINS), args.best)
        in_proportion = grows_with_the_edges(folder)
    return 0 if in_time and in_proportion else 1


if __name__ == "__main__":
    run_script(main)
