"""mfbcim scope"""

import argparse
from contextlib import closing

from ..bench.digitiser import Hints
from ..bench.port import bench_driver
from ..devices import open_device
from ..jobs.calibration import Calibration
from ..live.feed import Feed
from ..live.scope import Scope
from ..live.server import serving
from ..live.watch import Watch
from .page_options import (
    add_bench_device_option,
    add_frame_options,
    add_listen_option,
    announce,
    until_ctrl_c,
)
from .setup_options import integer


def configure(parser: argparse.ArgumentParser) -> None:
    add_bench_device_option(parser)
    add_listen_option(parser)
    group = parser.add_argument_group(
        "what is known of the bench", "A calibration gives all of these, and each flag beats it."
    )
    group.add_argument("--calibration", metavar="FILE", help="from `mfbcim calibrate`")
    add_frame_options(group)
    for flag, kind, doc in (
        ("--spins", int, "slots to mark as spins (default: as many as fit)"),
        ("--adc-coding", integer, "ADC code XOR this is two's complement (default: the board's)"),
    ):
        group.add_argument(flag, type=kind, metavar="N", help=doc)


def run(args: argparse.Namespace) -> int:
    calibration = Calibration.load(args.calibration) if args.calibration else None
    hints = Hints(args.slots, args.slot_clocks, args.spins, args.adc_coding)
    feed = Feed(args.command, args.device)
    with until_ctrl_c(), serving(feed, args.listen) as url, feed.ending():
        with closing(open_device(args.device, None)) as device:
            scope = Scope(bench_driver(device), feed, hints, calibration)
            announce(url)
            with Watch(feed).over(device):
                scope.run()
    return 0
