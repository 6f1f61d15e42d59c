"""The twin's speed, its gain from a second core and its memory: python benchmarks/twin.py

Each figure comes from a new process, and each time is the least of several. Exits with 1 if two
cores give less than 1.8 times one, if 4,096 dense spins take 1 GB, or if ten times the round trips
take more memory.
"""

import argparse
import json
import os
import subprocess
import sys

from mfbcim.devices.twin.packed import has_wide_registers

RUN = """
import json, resource, sys
import mfbcim
from mfbcim.generate import KINDS
kind, n, density, runs, repeats = json.loads(sys.argv[1])
problem = KINDS[kind](n, 0, density)
costs = []
for options in runs:
    results = (mfbcim.solve(problem, seed=1, **options) for _ in range(repeats))
    costs.append(min(r.seconds / r.total_round_trips * 1e6 for r in results))
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([costs, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)]))
"""
SK_100 = ("sk", 100, 1)
# Each of the rules that take turns fills whole vectors.
AUTO = {"trials": 128, "round_trips": 100}
SMALL_SPEEDS = {
    "sk 100, `auto`, which is lean": (SK_100, {"trials": 2048}),
    "sk 100, `auto`, full": (SK_100, AUTO | {"trials": 512, "settings": {"arithmetic": "full"}}),
    "sk 100, `paper`": (SK_100, {"preset": "paper", "trials": 16}),
}
LARGE_SPEEDS = {
    "qubo 250, density 0.1": (("qubo", 250, 0.1), AUTO),
    "unsigned 800, density 0.06": (("unsigned", 800, 0.06), AUTO),
    "sk 800": (("sk", 800, 1), AUTO),
    "sk 2000": (("sk", 2000, 1), AUTO),
}
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+ssse3"}
TRIAL_COUNTS = (32, 50, 64, 100, 1000)


def measure(problem, runs, repeats, cores=1, target=None):
    """Microseconds for each round trip of each run, and the peak megabytes."""
    command = [sys.executable, "-c", RUN, json.dumps([*problem, runs, repeats])]
    limits = {"NUMBA_NUM_THREADS": str(cores), "OPENBLAS_NUM_THREADS": "1"} | (target or {})
    return json.loads(subprocess.check_output(command, env=os.environ | limits, timeout=1800))


def speeds(cases) -> None:
    """A CPU with AVX-512 is also measured without it."""
    targets = {"this CPU": None} | ({"AVX2 alone": AVX2} if has_wide_registers() else {})
    print(f"| A round trip on one core, us | {' | '.join(targets)} |\n|---|{'--:|' * len(targets)}")
    for label, (problem, options) in cases.items():
        _kind, n, _density = problem
        repeats = min(6000 // n, 15)
        costs = (measure(problem, [options], repeats, target=t)[0][0] for t in targets.values())
        print(f"| {label} | {' | '.join(f'{cost:.3g}' for cost in costs)} |", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speeds", action="store_true", help="only the speeds on one core")
    parser.add_argument("--small", action="store_true", help="only those at 100 spins")
    args = parser.parse_args()
    speeds(SMALL_SPEEDS if args.small else SMALL_SPEEDS | LARGE_SPEEDS)
    if args.speeds or args.small:
        return 0

    runs = [{"trials": trials, "round_trips": 4000} for trials in TRIAL_COUNTS] + [{}]
    one, two = (measure(SK_100, runs, 7, cores)[0] for cores in (1, 2))
    gains = [a / b for a, b in zip(one, two, strict=True)]
    for run, gain in zip(runs, gains, strict=True):
        print(f"{run or 'no options'}: two cores give {gain:.2f} times one")

    short, long = (
        measure(SK_100, [{"trials": 16, "round_trips": trips}], 1)[1] for trips in (10**4, 10**5)
    )
    print(f"sk 100: {short:.0f} MB for 10,000 round trips, {long:.0f} MB for 100,000")
    (cost,), large = measure(("sk", 4096, 1), [{"trials": 32, "round_trips": 100}], 1)
    print(f"sk 4096: {large:.0f} MB, {cost:.0f} us a round trip on one core")
    return int(min(gains) < 1.8 or large >= 1000 or long > 1.02 * short)


if __name__ == "__main__":
    sys.exit(main())
