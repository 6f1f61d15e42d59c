"""mfbcim sweep"""

import argparse
import os
import re
import sys
from functools import partial
from pathlib import Path

from ..errors import InputError
from ..files.atomic import check_distinct, check_writable, is_stream
from ..jobs.job import whole
from ..jobs.settings import SCHEDULED, checked
from ..problems.families import GENERATORS
from ..problems.problem import Problem
from ..studies.lab import Lab
from ..studies.limits import MAX_PROBLEMS, check_couplings, check_size
from ..studies.sweep import TRIALS, sweep, write_csv
from ..studies.sweep_report import plot_sweep, sweep_text
from ..util.validation import as_number
from .keeping import keep
from .options import add_device_options, add_mode_options, add_setting_options, settings_from
from .overwriting import SWEEP, check_figure, check_output
from .problem_options import add_problem_options, problem_from
from .study_options import add_study_options, runner_from

_DEFAULT_OUT = "sweep.csv"
_GENERATED = re.compile(rf"({'|'.join(GENERATORS)}):(\d{{1,9}})(?::(\d{{1,9}}))?")


def configure(parser: argparse.ArgumentParser) -> None:
    add_problem_options(parser)
    parser.add_argument(
        "more",
        nargs="*",
        metavar="FILE",
        help="more problems; any FILE may be KIND:N:COUNT, such as sk:100:20, for random ones",
    )
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="NAME=A,B,...",
        help="a setting, or preset, and its values; several make a grid. If a value is a "
        "schedule, put semicolons between the values: 'gain=1;0:1,1:2'",
    )
    parser.add_argument("--separately", action="store_true", help="vary one setting at a time")
    parser.add_argument(
        "--best",
        type=float,
        nargs="+",
        metavar="VALUE",
        help="each problem's best known value (default: enumerate, or else anneal)",
    )
    add_device_options(parser)
    add_mode_options(parser)
    add_setting_options(parser)
    parser.add_argument(
        "--trials",
        type=int,
        metavar="K",
        help=f"trials of each problem at each point (default: {TRIALS})",
    )
    parser.add_argument(
        "--out",
        default=_DEFAULT_OUT,
        metavar="FILE",
        help=f"where to write the table (default: {_DEFAULT_OUT})",
    )
    parser.add_argument(
        "--plot", metavar="FILE", help="where to draw the sweep (default: a .png beside --out)"
    )
    add_study_options(parser)


def _problems(args: argparse.Namespace, names: list[str]) -> list[Problem]:
    """Read each file, and make each KIND:N:COUNT once its first problem shows that all will fit."""
    problems: list[Problem] = []
    random_couplings = 0
    for name in names:
        match = _GENERATED.fullmatch(name)
        if not match or os.path.exists(name):
            problems.append(problem_from(argparse.Namespace(**{**vars(args), "file": name})))
            continue
        generate, size = GENERATORS[match[1]], int(match[2])
        count = whole(f"the count in {name}", match[3] or 1, 1, MAX_PROBLEMS)
        check_size(len(problems) + count, MAX_PROBLEMS, "problems", "split it up")
        first = generate(size, 0)
        random_couplings += count * len(first.weights)
        check_couplings(random_couplings)
        problems += [first, *(generate(size, seed) for seed in range(1, count))]
    return problems


def _vary(args: argparse.Namespace) -> dict[str, list[str]]:
    vary = {}
    for text in args.vary:
        name, equals, values = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"--vary takes NAME=A,B,..., not {text!r}")
        if name in vary:
            raise InputError(f"{name} is varied twice; give all of its values in one --vary")
        vary[name] = _values(name, values)
    return vary


def _values(name: str, text: str) -> list[str]:
    """Split one --vary into its values. Schedules hold commas, so semicolons part those."""
    if ";" in text or ":" not in text:
        return [value.strip() for value in text.split(";" if ";" in text else ",")]
    if name in SCHEDULED:
        try:
            checked(name, text)
        except InputError as error:
            raise InputError(f"{error}. In --vary, put semicolons between schedules") from None
    return [text]


def run(args: argparse.Namespace) -> int:
    vary, names, out = _vary(args), [args.file, *args.more], Path(args.out)
    counts = {"trials": args.trials, "round_trips": args.round_trips}
    settings = settings_from(args) | {k: count for k, count in counts.items() if count is not None}
    best = args.best and [as_number("--best", value) for value in args.best]
    check_writable(out)
    beside = Path(_DEFAULT_OUT) if is_stream(out) else out  # nothing belongs beside /dev/stdout
    plot, journal = args.plot or beside.with_suffix(".png"), beside.with_suffix(".progress")
    for name in (*names, args.fields, args.calibration):
        check_distinct(name, out, plot, journal)
    check_output(out, SWEEP, args.force)
    check_figure(plot, args.force)
    problems = _problems(args, names)
    options = {name: getattr(args, name) for name in ("preset", "seed", "mode", "calibration")}
    with runner_from(args, journal) as runner:
        lab, apart = Lab(runner, args.device, args.build), args.separately
        rows = sweep(
            problems, vary, lab=lab, separately=apart, best=best, settings=settings, **options
        )
    try:
        print(sweep_text(rows), flush=True)
    finally:
        keep("the table", partial(write_csv, rows), out)
        what = names[0] if len(names) == 1 else f"{len(problems)} problems"
        preset = "" if "preset" in vary else f", preset {args.preset}"
        plot_sweep(rows, plot, f"{Path(what).name} on {args.device}{preset}, 95% intervals")
        print(f"wrote {out} and {plot}", file=sys.stderr)
    return 0
