"""Round trips to solution on SK 100: python benchmarks/round_trips.py [FOLDER] [--virtual]

The paper's rule and ours run in emulation. With the example bench's step, noise and full scale, the
rule with momentum stands beside CAC. `--virtual` runs that bench's pins under Verilator too. Exits
with 1 if `momentum` needs over 500, if `auto` needs over 60,000 on any instance, or if on the bench
it needs over half of what CAC does.
"""

import argparse
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from instances import add_instance_options, instances_from, reached, run_script

import mfbcim
from mfbcim.results.statistics import time_to_solution

EXAMPLE = Path(__file__).parents[1] / "examples" / "bench.toml"
OPTICS = {"dt": 0.025, "j": 1.0, "g2": 1e-4, "full_scale": 4.0}
# Naming a setting of the chaotic rules makes `auto` run one of them alone.
CHAOTIC = {"gamma": 0}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_instance_options(parser)
    parser.add_argument("--trials", type=int, default=1024, help="on the twin (default: 1,024)")
    parser.add_argument("--virtual", type=int, nargs="?", const=24, metavar="TRIALS")
    parser.add_argument("--auto", action="store_true", help="only the two rows of `auto`")
    args = parser.parse_args()
    instances = instances_from(args)
    found = [mfbcim.solve(each.problem, seed=0) for each in instances]
    targets = [
        min(each.known_energy, each.problem.energy(result.best_spins))
        for each, result in zip(instances, found, strict=True)
    ]

    def row(label, solve=mfbcim.solve, trials=args.trials, **options):
        times = []
        for each, target in zip(instances, targets, strict=True):
            result = solve(each.problem, trials=trials, seed=1, **options)
            success = reached(each.problem.energy(result.trial_spins), target).mean()
            times.append(time_to_solution(success, result.settings.round_trips))
        decile = np.quantile(times, 0.9, method="inverted_cdf")
        cells = (f"{x:,.0f}" for x in (np.median(times), decile, max(times)))
        print(f"| {label} | {result.settings.round_trips} | {' | '.join(cells)} |", flush=True)
        return times

    print("| Run | Round trips in a trial | Median to solution | Ninth decile | Worst |")
    print("|---|--:|--:|--:|--:|")
    auto = row("`auto`")
    row("`auto`, in full arithmetic", settings={"arithmetic": "full"})
    if args.auto:
        return int(max(auto) > 60_000)
    row("`paper`", preset="paper")
    momentum = row("`momentum`", preset="momentum")
    row("CFC", settings=CHAOTIC)
    bench = [row("the bench's optics: `auto`", settings=OPTICS)]
    cac = row("the bench's optics: CAC", settings=OPTICS | CHAOTIC)
    if args.virtual:
        with ExitStack() as stack:
            machine, calibration = virtual_bench(stack)
            options = {"mode": "bench", "calibration": calibration}
            bench.append(row("virtual bench: `auto`", machine.solve, args.virtual, **options))
    slow_on_bench = max(map(np.median, bench)) > np.median(cac) / 2
    return int(np.median(momentum) > 500 or max(auto) > 60_000 or slow_on_bench)


def virtual_bench(stack):
    from mfbcim.bench.calibrate import calibrate
    from mfbcim.chip.builds import Build
    from mfbcim.jobs.calibration import Setup
    from mfbcim_sim.virtual_bench import description
    from mfbcim_sim.virtual_bench.link import BenchLink

    link = BenchLink(Build.named("ternary-128"), description.load(EXAMPLE))
    machine = stack.enter_context(mfbcim.open(link))
    return machine, calibrate(machine.device, Setup()).calibration


if __name__ == "__main__":
    run_script(main)
