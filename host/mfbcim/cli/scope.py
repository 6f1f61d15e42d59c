"""mfbcim scope"""

import argparse
import signal
import sys
from contextlib import closing, suppress

from ..bench.port import bench_driver
from ..devices import open_device
from ..jobs.calibration import Calibration
from ..live.feed import Feed
from ..live.scope import Hints, Scope
from ..live.server import serving
from ..live.watch import Watch
from .page_options import add_listen_option
from .setup_options import integer


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--device", required=True, metavar="D", help="a serial port, a pyserial URL or pynq"
    )
    add_listen_option(parser)
    group = parser.add_argument_group(
        "what is known of the bench", "A calibration gives all of these, and each flag beats it."
    )
    group.add_argument("--calibration", metavar="FILE", help="from `mfbcim calibrate`")
    for flag, kind, doc in (
        ("--slots", int, "slots in a round trip, if there is no sync to tell"),
        ("--slot-clocks", int, "converter clocks in a slot (default: the build's)"),
        ("--spins", int, "slots to mark as spins (default: as many as fit)"),
        ("--adc-coding", integer, "ADC code XOR this is two's complement (default: the board's)"),
    ):
        group.add_argument(flag, type=kind, metavar="N", help=doc)


def run(args: argparse.Namespace) -> int:
    calibration = Calibration.load(args.calibration) if args.calibration else None
    hints = Hints(args.slots, args.slot_clocks, args.spins, args.adc_coding)
    feed = Feed(args.command, args.device)
    # A script's background job starts with SIGINT ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt), serving(feed, args.listen) as url, feed.ending():
            with closing(open_device(args.device, None)) as device:
                scope = Scope(bench_driver(device), feed, hints, calibration)
                print(url, flush=True)
                print("open that in a browser; Ctrl-C ends it", file=sys.stderr)
                with Watch(feed).over(device):
                    scope.run()
    finally:
        signal.signal(signal.SIGINT, previous)
    return 0
