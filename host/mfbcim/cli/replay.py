"""mfbcim replay"""

import argparse
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from itertools import groupby
from typing import Any

import numpy as np
from tqdm import tqdm

from ..errors import InputError
from ..files.atomic import check_distinct
from ..files.source import name_of
from ..jobs.calibration import Calibration
from ..jobs.request import check_for_bench
from ..machine import Machine
from ..problems.problem import Problem
from ..results.records import Reply
from ..results.replay import Best, Deviation, SpinReader, Tally, Trips, reply_file
from ..results.storage import is_stored_run
from ..util.notes import note
from .capture_options import add_capture_options, trips_from
from .options import add_device_options, add_setting_options, settings_from
from .overwriting import REPLIES, add_force_option, check_output
from .problem_options import add_problem_options, problem_from
from .replay_report import print_report
from .replay_run import ByDefault, replay_stored_run


def configure(parser: argparse.ArgumentParser) -> None:
    add_problem_options(parser)
    add_capture_options(parser)
    add_device_options(parser)
    add_setting_options(parser, "paper")
    parser.add_argument(
        "--compare", action="store_true", help="report the deviation from the float reference"
    )
    parser.add_argument("--out", metavar="FILE", help="store feedback, pump and energy as .npz")
    add_force_option(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.set_defaults(
        device=ByDefault(parser.get_default("device")),
        preset=ByDefault(parser.get_default("preset")),
    )
    parser.usage = "%(prog)s FILE CAPTURE [options]\n       %(prog)s [FILE] RUN [options]"
    parser.epilog = (
        "The capture is one trial, unless --round-trips, --trigger or --segments cuts it into "
        "several. RUN is a run stored by `mfbcim solve --record K --out RUN`. It brings its own "
        "problem, settings and build."
    )


def _stream_options(args: argparse.Namespace, calibration: Calibration | None) -> dict[str, Any]:
    settings, preset = settings_from(args), args.preset
    if calibration:
        check_for_bench(settings, calibration)
        settings |= calibration.cavity()
        if preset == "paper" and not calibration.has_cavity:
            note("the paper's rule needs a cavity, so this loop is replayed with --preset auto")
            preset = "auto"
    round_trips = settings.get("round_trips") if args.round_trips is None else args.round_trips
    endless = round_trips is None
    return {
        "preset": preset,
        "settings": settings,
        "round_trips": round_trips,
        "endless": endless,
    }


def _from_each_start(blocks: Iterable[Trips]) -> Iterator[Iterator[np.ndarray]]:
    """Group the blocks' amplitudes, with a new group wherever the controller starts afresh."""
    starts = 0

    def count_starts(block: Trips) -> int:
        nonlocal starts
        if block.begins_trial:
            starts += 1
        return starts

    for _, group in groupby(blocks, key=count_starts):
        yield (block.amplitudes for block in group)


def _replay(
    blocks: Iterable[Trips],
    problem: Problem,
    machines: list[Machine],
    options: dict[str, Any],
    listen: Callable[[list[Reply]], None],
) -> Tally:
    """Stream the blocks through each machine. The tally is the first one's."""
    tally, is_float = Tally(), machines[0].name.startswith("reference")
    for group in _from_each_start(blocks):
        tally.trials.append(Best())
        with ExitStack() as stack:
            streams = [stack.enter_context(each.stream(problem, **options)) for each in machines]
            spins = SpinReader(streams[0].settings, is_float, options["round_trips"])
            for amplitudes in group:
                replies = [stream.exchange(amplitudes) for stream in streams]
                tally.add(spins.read(amplitudes), replies[0].energy, options["round_trips"])
                listen(replies)
        tally.add_stream(streams[0].result)
    return tally


def _replay_capture(args: argparse.Namespace) -> None:
    calibration = Calibration.load(args.calibration) if args.calibration else None
    options = _stream_options(args, calibration)
    problem, deviation = problem_from(args), Deviation()
    with ExitStack() as stack:
        machines = [stack.enter_context(Machine(args.device, args.build))]
        if args.compare:
            machines.append(stack.enter_context(Machine("reference")))
        append = stack.enter_context(reply_file(args.out, problem.n)) if args.out else None
        quiet = not sys.stderr.isatty()
        bar = stack.enter_context(tqdm(unit=" trips", unit_scale=True, leave=False, disable=quiet))

        def listen(replies: list[Reply]) -> None:
            if append:
                append(replies[0])
            if args.compare:
                deviation.add(*replies)
            bar.update(len(replies[0].energy))

        blocks = trips_from(args, problem, calibration, options["round_trips"])
        tally = _replay(blocks, problem, machines, options, listen)
    if not tally.trials:
        raise InputError(f"{args.capture} holds no round trips")
    print_report(args, problem, tally, deviation)


def run(args: argparse.Namespace) -> int:
    check_distinct(args.file, args.fields, args.capture, args.calibration, args.out)
    if args.out:
        check_output(args.out, REPLIES, args.force)
    if args.capture is None:
        if os.path.isfile(args.file) and not is_stored_run(args.file):
            raise InputError(
                f"{name_of(args.file)} is not a stored run, so give a CAPTURE after it"
            )
        replay_stored_run(args, args.file)
    elif is_stored_run(args.capture) and args.capture_variable is None:
        replay_stored_run(args, args.capture)
    else:
        _replay_capture(args)
    return 0
