"""Options of the commands that serve the live page."""

import argparse
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ..errors import InputError, MfbcimError
from ..live.feed import Feed
from ..live.watch import Watch


def add_listen_option(parser: "argparse._ActionsContainer") -> None:
    parser.add_argument(
        "--listen",
        metavar="[HOST:]PORT",
        help="where to serve the page; 0.0.0.0:8000 shows it to the whole network "
        "(default: this computer only, on a free port)",
    )


def add_bench_device_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--device", required=True, metavar="D", help="a serial port, a pyserial URL or pynq"
    )


def add_frame_options(group: "argparse._ActionsContainer") -> None:
    """Add the flags that describe a round trip, for a bench with no calibration."""
    for flag, doc in (
        ("--slots", "slots in a round trip, if there is no sync to tell"),
        ("--slot-clocks", "converter clocks in a slot (default: the build's)"),
    ):
        group.add_argument(flag, type=int, metavar="N", help=doc)


@contextmanager
def until_ctrl_c() -> Iterator[None]:
    """Let Ctrl-C end this block quietly, even in a script's background job, which ignores it."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        signal.signal(signal.SIGINT, previous)


def announce(url: str) -> None:
    print(url, flush=True)
    print("open that in a browser; Ctrl-C ends it", file=sys.stderr)


def add_watch_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the live page")
    group.add_argument("--watch", action="store_true", help="serve it, and print its URL")
    add_listen_option(group)
    group.add_argument("--hold", action="store_true", help="go on serving it until Ctrl-C")


def _hold(url: str) -> None:
    with suppress(KeyboardInterrupt):
        print(f"the page stays at {url}; Ctrl-C ends it", file=sys.stderr, flush=True)
        while True:
            time.sleep(1)


@contextmanager
def watching(args: argparse.Namespace, problem: str = "") -> Iterator[Watch]:
    """With no --watch nothing is served, so the watcher has nobody to look for."""
    feed = Feed(args.command, args.device, problem)
    if not args.watch:
        if args.listen or args.hold:
            raise InputError("--listen and --hold are for the page, which needs --watch")
        yield Watch(feed)
        return
    from ..live.server import serving

    with serving(feed, args.listen) as url:
        print(f"watch at {url}", file=sys.stderr, flush=True)
        try:
            with feed.ending():
                yield Watch(feed)
        except MfbcimError:
            if args.hold:
                _hold(url)
            raise
        if args.hold:
            _hold(url)
