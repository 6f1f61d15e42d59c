"""mfbcim lock: arms a bench and holds its servos and locks, without solving."""

import argparse
import math
import time
from contextlib import suppress

from ..jobs.calibration import Calibration
from ..machine import Machine
from ..util.validation import TINY, as_number, within
from .page_options import add_watch_options, watching
from .terminal import printing_failure

_LINE_SECONDS = 1.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--device", required=True, metavar="D", help="a serial port, a pyserial URL or pynq"
    )
    parser.add_argument(
        "--calibration", required=True, metavar="FILE", help="from `mfbcim calibrate`"
    )
    parser.add_argument(
        "--spins", type=int, metavar="N", help="slots before the pilots (default: as many as fit)"
    )
    parser.add_argument(
        "--seconds", type=float, metavar="S", help="disarm after this long (default: on Ctrl-C)"
    )
    add_watch_options(parser)


def run(args: argparse.Namespace) -> int:
    calibration, seconds = Calibration.load(args.calibration), math.inf
    if args.seconds is not None:
        seconds = within("--seconds", as_number("--seconds", args.seconds), TINY, math.inf)
    with watching(args) as watch, Machine(args.device) as machine, watch.over(machine.device):
        machine.watcher = watch
        with machine.lock(calibration, spins=args.spins) as bench, suppress(KeyboardInterrupt):
            began = time.monotonic()
            while (elapsed := time.monotonic() - began) < seconds:
                print(f"{elapsed:7.1f} s  {bench.state()}", flush=True)
                if printing_failure():  # whoever was reading has gone
                    break
                if args.watch:
                    bench.capture()  # which the page is shown
                bench.wait(min(_LINE_SECONDS, seconds - elapsed))
    return 0
