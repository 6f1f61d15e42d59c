"""The course of a command that runs one job and may store or draw it."""

import argparse
import math
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ..files.atomic import check_distinct
from ..jobs.request import Request
from ..live.trials import traced
from ..machine import Machine
from ..results.result import Result
from ..results.storage import is_stored_run, save_result
from ..util.interrupts import uninterrupted
from .keeping import keep_elsewhere
from .overwriting import Kind, check_figure, check_output
from .page_options import watching
from .terminal import printing_failure


def check_outputs(args: argparse.Namespace, kind: Kind) -> None:
    """Refuse an output that cannot be written, or that would replace an input or another file.

    `kind` is that of the file which `--out` names.
    """
    check_distinct(args.file, args.fields, args.calibration, args.out, args.plot)
    if args.out:
        check_output(args.out, kind, args.force)
    if args.plot:
        check_figure(args.plot, args.force)


def _keep_run(result: Result) -> None:
    if path := keep_elsewhere(partial(save_result, result), ".npz"):
        print(f"kept the run in {path}", file=sys.stderr)


def _report_was_lost(result: Result) -> bool:
    """A reader such as `head` may leave a whole run's report early, and has had what it wanted."""
    failure = printing_failure()
    if isinstance(failure, BrokenPipeError):
        return not result.complete
    return failure is not None


def _hand_over(
    args: argparse.Namespace, result: Result, deliver: Callable[[argparse.Namespace, Result], None]
) -> None:
    """Deliver the result. If it reaches neither a file nor the user, store it in a spare folder."""
    try:
        deliver(args, result)
    except MemoryError:
        if not (args.out and is_stored_run(args.out)):
            _keep_run(result)
        raise
    finally:
        if not args.out and _report_was_lost(result):
            _keep_run(result)


def run_and_deliver(
    args: argparse.Namespace,
    request: Request,
    progress: bool,
    deliver: Callable[[argparse.Namespace, Result], None],
    trace_rows: int | None = None,
) -> None:
    """Open the device, plan the request for it, run it, and hand the result to `deliver`.

    A run that fails or is interrupted still delivers the trials that it finished. With
    `trace_rows`, the step of the request's trace is chosen to give at most that many rows.
    """
    with watching(args, request.problem.name) as watch, Machine(args.device, args.build) as machine:
        job = request.plan(machine.device.required_arithmetic)
        if job.tracing and trace_rows:
            every = math.ceil(job.round_trips / trace_rows)
            job = replace(job, tracing=replace(job.tracing, every=every))
        if args.watch:
            machine.watcher, job = watch, traced(job)
        with watch.over(machine.device), uninterrupted():
            try:
                result = machine.run(job, request.preset, progress)
            except BaseException:
                if machine.partial is not None and len(machine.partial.trial_indices):
                    _hand_over(args, machine.partial, deliver)
                    watch.finished(machine.partial)
                raise
            _hand_over(args, result, deliver)
            watch.finished(result)
