"""Write a seeded random problem."""

import argparse
import inspect
import sys

from ..errors import InputError
from ..files.atomic import writing
from .overwriting import PROBLEM, add_force_option, check_output


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "kind",
        metavar="KIND",
        help="sk (J is +1 or -1), levels21 (J is -1, -0.9 ... 1), qubo, "
        "or a graph to cut: unsigned, signed, weighted or torus; "
        "a QUBO with constraints: assignment (N workers), tour (N cities), packing (N items), "
        "colouring (N nodes) or selection (5 of N); one with binary slack: knapsack (N items) or "
        "budget (N periods); one with product variables: labs (low autocorrelation of N signs) or "
        "cubic (N spins in triples); or blocks (two glasses, 300 to 1)",
    )
    parser.add_argument("spins", metavar="N", type=int, help="the number of spins, or as KIND says")
    parser.add_argument(
        "--seed",
        metavar="S",
        type=int,
        default=0,
        help="the same seed gives the same problem (default: 0)",
    )
    parser.add_argument(
        "--density",
        metavar="SHARE",
        type=float,
        help="the share of pairs that are coupled (default: 1 for sk and levels21, "
        "0.5 for packing, 6.3 / N for colouring, else 0.1)",
    )
    parser.add_argument(
        "--out",
        metavar="FILE",
        default="-",
        help="ending in .npy, .npz, .csv, .tsv or else text, and perhaps .gz "
        "(default: text on standard output)",
    )
    add_force_option(parser)


def run(args: argparse.Namespace) -> int:
    from ..problems.families import GENERATORS
    from ..problems.writers import write_problem

    if args.kind not in GENERATORS:
        raise InputError(
            f"{args.kind!r} is not a kind of problem; there are {', '.join(GENERATORS)}"
        )
    make = GENERATORS[args.kind]
    density = {} if args.density is None else {"density": args.density}
    if density and "density" not in inspect.signature(make).parameters:
        raise InputError(f"a {args.kind} has no --density")
    if args.out != "-":
        check_output(args.out, PROBLEM, args.force)
    problem = make(args.spins, args.seed, **density)
    if args.out == "-":
        write_problem(problem, sys.stdout.buffer)
        sys.stdout.buffer.flush()
    else:
        with writing(args.out) as file:
            write_problem(problem, file, args.out)
    print(f"{problem.name}: {problem.description}", file=sys.stderr)
    return 0
