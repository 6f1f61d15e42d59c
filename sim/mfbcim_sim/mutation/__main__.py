"""Plant random faults in the gateware, and list those that the regression does not catch."""

import argparse
import json
import random
import re
import sys
import warnings
from functools import partial
from pathlib import Path

from amaranth.hdl import UnusedElaboratable

from mfbcim.chip.builds import Build
from mfbcim.errors import DeviceError, InputError

from .schemata import Mutant, Schemata
from .trials import PLAN_VARIABLE

# The arithmetic, sequencing and safety logic.
SCOPE = ("core.", "bench.", "lib.arithmetic", "lib.multiplier", "lib.pipeline")


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m mfbcim_sim.mutation", description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="of the draw (default: 1)")
    parser.add_argument("--count", type=int, default=100, help="mutants (default: 100)")
    parser.add_argument("--at", default="", metavar="PATTERN", help="of the mutants to draw from")
    parser.add_argument("--only", nargs="+", metavar="TESTBENCH", help="(default: all)")
    parser.add_argument("--out", default="build/mutation", type=Path, metavar="FOLDER")
    args = parser.parse_args()
    if args.count < 1:
        parser.error(f"--count must be at least 1, not {args.count}")
    try:
        args.at = re.compile(args.at)
    except re.error as error:
        parser.error(f"--at is no regular expression: {error}")
    return args


def _line(schemata: Schemata, mutant: Mutant) -> str:
    site = schemata.sites[mutant.site]
    return f"{site.file}:{site.line}: {site.describe(mutant.change)}"


def _try(
    schemata: Schemata, name: str, build: Build, numbers: dict[Mutant, int], out: Path
) -> dict[int, str]:
    """The test that caught each mutant, for those that one testbench caught on one build."""
    from ..regression.rigs import BUILD_VARIABLE
    from ..regression.simulator import compile_design, simulate
    from ..regression.testbenches import TESTBENCHES, modules_of

    verilog = schemata.verilog(partial(TESTBENCHES[name].rig, build), numbers)
    report, modules = out / f"{name}-{build.name}.xml", modules_of(name, build)
    (verdicts := report.with_suffix(".json")).unlink(missing_ok=True)
    files = {number: schemata.sites[mutant.site].file for mutant, number in numbers.items()}
    plan = {"modules": modules, "mutants": files, "verdicts": str(verdicts)}
    env = {BUILD_VARIABLE: build.name, PLAN_VARIABLE: json.dumps(plan)}
    simulate(compile_design(verilog), [f"{__package__}.fork", *modules], report, env)
    if not verdicts.exists():
        raise DeviceError(f"the trials broke down; see {report.with_suffix('.log')}")
    caught = {int(number): test for number, test in json.loads(verdicts.read_text()).items()}
    if 0 in caught:
        raise DeviceError(f"{caught[0]} fails with no mutant; see {report.with_suffix('.log')}")
    return caught


def run(args: argparse.Namespace) -> None:
    schemata = Schemata([f"mfbcim_gateware.{name}" for name in SCOPE])
    from ..regression.testbenches import TESTBENCHES, chosen, stages

    plan = [(k, Build.named(b)) for k, b in stages(chosen(args.only))]
    reach = {(k, b): schemata.survey(partial(TESTBENCHES[k].rig, b)) for k, b in plan}
    line = partial(_line, schemata)
    every = set().union(*reach.values())
    pool = sorted((x for x in every if args.at.search(line(x))), key=lambda x: (line(x), x.site))
    if not pool:
        raise InputError(f"no mutant of these testbenches matches {args.at.pattern!r}")
    drawn = random.Random(args.seed).sample(pool, min(args.count, len(pool)))
    print(f"seed {args.seed}: {len(drawn)} of {len(pool)} possible mutants", flush=True)

    (out := args.out.resolve()).mkdir(parents=True, exist_ok=True)
    caught: dict[int, str] = {}
    for (name, build), present in reach.items():
        # What an earlier stage caught is left out of the later ones.
        numbers = {x: k for k, x in enumerate(drawn, 1) if x in present and k not in caught}
        if numbers:
            caught |= (new := _try(schemata, name, build, numbers, out))
            print(f"{name} on {build.name}: caught {len(new)} of {len(numbers)}", flush=True)
    rows = [{"mutant": line(x), "caught_by": caught.get(k)} for k, x in enumerate(drawn, 1)]
    (out / f"seed-{args.seed}.json").write_text(json.dumps(rows, indent=1))
    print(f"caught {len(caught)} of {len(drawn)}")
    for survivor in sorted(line(x) for k, x in enumerate(drawn, 1) if k not in caught):
        print(f"survived: {survivor}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UnusedElaboratable)
    try:
        run(_arguments())
    except (DeviceError, InputError) as error:
        sys.exit(f"mutation: {error}")
