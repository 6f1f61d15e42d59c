"""The arguments that name a problem file and say how to read it."""

import argparse
import sys
from typing import TYPE_CHECKING

from ..errors import InputError
from ..problems.readers import load
from ..problems.readers.options import DECIMALS, FORMATS, REPEATS

if TYPE_CHECKING:
    from ..problems.problem import Problem


def add_problem_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="an edge list, a QUBO or a matrix of couplings; - is standard input",
    )
    group = parser.add_argument_group("how to read the file")
    group.add_argument(
        "--format",
        choices=FORMATS,
        metavar="F",
        help=f"what the file holds: {', '.join(FORMATS)} (default: decide by its content)",
    )
    group.add_argument("--fields", metavar="FILE", help="the fields h of an Ising problem")
    group.add_argument(
        "--flip-sign",
        action="store_true",
        help="the file's energy is +sum J s s + sum h s, not -sum J s s - sum h s",
    )
    group.add_argument(
        "--maximise",
        "--maximize",
        action="store_true",
        help="look for the highest energy or QUBO value (a cut is always maximised)",
    )
    group.add_argument(
        "--repeats",
        choices=REPEATS,
        help="for a pair given twice: count equal values once, or add them (default: refuse)",
    )
    group.add_argument(
        "--decimal", choices=DECIMALS, metavar="MARK", help="the decimal mark, . or ,"
    )
    first_row = group.add_mutually_exclusive_group()
    first_row.add_argument(
        "--no-header", action="store_true", help="a list's first row is an edge, not a count"
    )
    first_row.add_argument(
        "--header", action="store_true", help="a list's first row is a heading, not an edge"
    )
    group.add_argument(
        "--problem", type=int, metavar="K", help="which problem of an OR-Library file, from 1"
    )
    group.add_argument("--variable", metavar="NAME", help="which matrix of an .npz or .mat file")


def problem_from(args: argparse.Namespace) -> "Problem":
    """Load the problem, and say on standard error how it was read."""
    # NumPy loads here, so that the options can be listed without it.
    from ..results.storage import is_stored_run

    if is_stored_run(args.file):
        raise InputError(
            f"{args.file} is a stored run, not a problem; `mfbcim info`, `mfbcim plot` and "
            "`mfbcim replay` take one"
        )
    problem = load(
        args.file,
        args.format,
        fields=args.fields,
        flip_sign=args.flip_sign,
        maximise=args.maximise,
        repeats=args.repeats,
        decimal=args.decimal,
        header="present" if args.header else not args.no_header,
        variable=args.variable,
        problem=args.problem,
    )
    print(f"{problem.name}: {problem.description}", file=sys.stderr)
    return problem
