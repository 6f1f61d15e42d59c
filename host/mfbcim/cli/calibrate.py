"""mfbcim calibrate: measures a bench, stores the calibration, and reports what it found."""

import argparse
import sys

from ..bench.calibrate.report import CalibrationReport
from ..bench.calibrate.stored_setup import setup_for
from ..bench.run.levels import output_registers
from ..files.atomic import check_distinct
from ..jobs.settings import checked
from ..machine import Machine
from .keeping import keep
from .overwriting import (
    CALIBRATION,
    add_force_option,
    check_figure,
    check_output,
    holds_something_else,
)
from .page_options import add_watch_options, watching
from .setup_options import add_setup_flags
from .setup_options import integer as integer  # released under this module


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--device",
        required=True,
        metavar="D",
        help="the board that drives the bench: a serial port, a pyserial URL or pynq",
    )
    parser.add_argument(
        "--out",
        required=True,
        metavar="FILE",
        help="store the calibration in this file, as JSON; if it holds one, its setup is kept",
    )
    parser.add_argument(
        "--plot", metavar="FILE", help="draw the measurements in this .png, .pdf or .svg file"
    )
    add_force_option(parser)
    add_watch_options(parser)
    group = parser.add_argument_group(
        "the setup, which cannot be measured",
        "Each flag changes the setup that --out or --setup holds; the defaults are for a bench "
        "that has none. Levels are shares of a DAC's full scale; codes may be in hex.",
    )
    group.add_argument(
        "--setup", metavar="FILE", help="for a new --out, start from this calibration's setup"
    )
    add_setup_flags(group)
    parser.add_argument(
        "--full-scale",
        metavar="X",
        help="the paper's amplitude g mu that fills the ADC (default: measured from how the "
        "pulses saturate)",
    )


def _deliver(args: argparse.Namespace, report: CalibrationReport) -> None:
    """Store the calibration, print its summary and draw it."""
    keep("the calibration", report.calibration.save, args.out)
    print(report, flush=True)
    print(f"stored the calibration in {args.out}", file=sys.stderr)
    if args.plot:
        report.plot(args.plot)
        print(f"drew what was seen in {args.plot}", file=sys.stderr)
    output_registers(report.calibration)  # raises now if no run could use these gains


def run(args: argparse.Namespace) -> int:
    full_scale = checked("full_scale", args.full_scale)
    check_output(args.out, CALIBRATION, args.force)
    if args.plot:
        check_figure(args.plot, args.force)
    check_distinct(args.out, args.plot)
    check_distinct(args.setup, args.plot)
    # --force may replace another kind of file, but not a damaged calibration and its limits.
    foreign = args.force and holds_something_else(args.out, CALIBRATION)
    setup = setup_for(args.out, args.setup_changes, args.setup, discard_unreadable=foreign)
    with watching(args) as watch:
        with Machine(args.device) as machine, watch.over(machine.device):
            machine.watcher = watch
            machine.calibrate(setup=setup, full_scale=full_scale, progress=True)
        assert machine.calibration_report is not None
        _deliver(args, machine.calibration_report)
        watch.feed.post(summary=str(machine.calibration_report))
    return 0
