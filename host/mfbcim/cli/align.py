"""mfbcim align: serves the live page with controls, for driving a bench by hand."""

import argparse

from ..bench.calibrate.stored_setup import setup_for
from ..bench.port import bench_driver
from ..jobs.calibration import Calibration
from ..live.align.inbox import Inbox
from ..live.align.server import ControlServer
from ..live.align.session import Lookout, Session
from ..live.feed import Feed
from ..live.server import running
from ..live.watch import Watch
from ..machine import Machine
from .page_options import (
    add_bench_device_option,
    add_frame_options,
    add_listen_option,
    announce,
    until_ctrl_c,
)
from .setup_options import add_setup_flags


def configure(parser: argparse.ArgumentParser) -> None:
    add_bench_device_option(parser)
    add_listen_option(parser)
    group = parser.add_argument_group("what is known of the bench", "None of it is needed.")
    files = group.add_mutually_exclusive_group()
    files.add_argument(
        "--calibration",
        metavar="FILE",
        help="take this calibration's setup, round trip, loop delay and null",
    )
    files.add_argument("--setup", metavar="FILE", help="take only this calibration's setup")
    add_frame_options(group)
    group = parser.add_argument_group(
        "the setup, as for calibrate",
        "Each flag changes the setup of the file above. Those that concern only a run have no "
        "effect here. Levels are shares of a DAC's full scale; codes may be in hex.",
    )
    add_setup_flags(group)


def run(args: argparse.Namespace) -> int:
    calibration = Calibration.load(args.calibration) if args.calibration else None
    setup = setup_for(None, args.setup_changes, calibration or args.setup)
    feed, inbox = Feed(args.command, args.device), Inbox()
    with until_ctrl_c(), running(ControlServer(feed, args.listen, inbox)) as url, feed.ending():
        with Machine(args.device) as machine, Watch(feed).over(machine.device):
            machine.watcher = Lookout(inbox)
            frame = {"slots": args.slots, "slot_clocks": args.slot_clocks}
            with machine.by_hand(calibration=calibration, setup=setup, **frame) as bench:
                session = Session(bench, bench_driver(machine.device), feed, inbox)
                announce(url)
                session.run()
    return 0
