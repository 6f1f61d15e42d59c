"""mfbcim solve"""

import argparse
import sys
from functools import partial
from pathlib import Path

from ..errors import InputError
from ..files.json import json_text
from ..jobs.job import Tracing
from ..jobs.request import Request
from ..results.netcdf import check_extra, is_netcdf_name
from ..results.report import as_json, signs, summary
from ..results.result import Result
from ..results.storage import save_result
from ..util.notes import note
from .keeping import NotKept, keep
from .options import add_run_options, run_options_from
from .overwriting import RUN, add_force_option
from .page_options import add_watch_options
from .problem_options import add_problem_options, problem_from
from .running import check_outputs, run_and_deliver

# Enough for a figure, and about what the gateware's queue holds.
_TRACE_ROWS = 1000
_TRACED_PULSES = 8
_ARCHIVE_SUFFIXES = ("", ".npz", ".zip")


def configure(parser: argparse.ArgumentParser) -> None:
    add_problem_options(parser)
    add_run_options(parser)
    parser.add_argument("--target", type=float, metavar="VALUE", help="end a trial at this value")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument(
        "--out",
        metavar="FILE",
        help="store the run: as NetCDF if FILE ends in .nc, or else as a NumPy archive",
    )
    parser.add_argument("--plot", metavar="FILE", help="draw the run: .png, .pdf or .svg")
    add_force_option(parser)
    parser.add_argument(
        "--record",
        type=int,
        default=0,
        metavar="K",
        help="for --out and --plot: keep every pulse of every round trip in the first K trials",
    )
    parser.add_argument(
        "--trace-every", type=int, metavar="T", help="for --out and --plot: round trips a row"
    )
    parser.add_argument(
        "--trace-pulses", type=int, nargs="+", metavar="I", help="pulses to trace, counted from 0"
    )
    add_watch_options(parser)


def _store(result: Result, path: str) -> None:
    try:
        keep("the run", partial(save_result, result), path)
    except NotKept:
        print(f"all the best spins: {signs(result.best_spins)}", file=sys.stderr)
        raise
    print(f"stored the run in {path}", file=sys.stderr)


def _deliver(args: argparse.Namespace, result: Result) -> None:
    """Print first: a disk that has filled up must not cost the answer."""
    try:
        print(json_text(as_json(result)) if args.json else summary(result), flush=True)
    finally:
        if args.out:
            _store(result, args.out)
        if args.plot:
            from ..results.plotting.run import plot_run

            keep("the figure", partial(plot_run, result), args.plot)
            print(f"drew the run in {args.plot}", file=sys.stderr)


def _tracing(args: argparse.Namespace, spins: int) -> Tracing | None:
    """A run that is stored or drawn follows its first trial."""
    if not (args.out or args.plot):
        if args.trace_every is not None or args.trace_pulses:
            raise InputError("a trace needs --out or --plot to go to")
        return None
    pulses = tuple(args.trace_pulses or range(min(spins, _TRACED_PULSES)))
    return Tracing(pulses=pulses) if args.trace_every is None else Tracing(args.trace_every, pulses)


def _check_kind_of_file(path: str) -> None:
    """Refuse NetCDF if it could not be written, and speak up if a name promises another kind."""
    if is_netcdf_name(path):
        check_extra(f"--out {path}")
    elif Path(path).suffix.lower() not in _ARCHIVE_SUFFIXES:
        note(
            f"{path} will be a NumPy archive, which is a zip file, whatever its name suggests; "
            "for NetCDF, which is HDF5 inside, end the name in .nc"
        )


def run(args: argparse.Namespace) -> int:
    options = run_options_from(args)
    progress = options.pop("progress")
    check_outputs(args, RUN)
    if args.out:
        _check_kind_of_file(args.out)
    problem = problem_from(args)
    tracing = _tracing(args, problem.n)
    request = Request(problem, target=args.target, tracing=tracing, record=args.record, **options)
    if args.record and not (args.out or args.plot):
        note("the recording will not be kept, as there is neither --out nor --plot")
    trace_rows = _TRACE_ROWS if args.trace_every is None else None
    run_and_deliver(args, request, progress, _deliver, trace_rows)
    return 0
