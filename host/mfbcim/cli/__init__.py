"""The command line. Only the module of the command in hand is imported."""

import argparse
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from importlib import import_module
from importlib.metadata import entry_points, version
from types import ModuleType
from typing import Any

from ..errors import DeviceError, InputError, MfbcimError, MfbcimWarning
from ..files.atomic import STANDARD_OUTPUT, descriptor_named
from ..util.interrupts import signals_as_ctrl_c
from ..util.notes import NOTES, each_note_once
from ..util.packages import missing_package
from .terminal import discard_output, forgiving_streams, printing_failure

ENTRY_POINTS = "mfbcim.commands"
INTERRUPTED = 130

_SUMMARIES = {
    "solve": "find the best spins of a problem",
    "sample": "list low-energy states, and fit their temperature",
    "sweep": "vary settings or noise over a set of problems",
    "reproduce": "repeat the experiments of Kako et al. (2020)",
    "replay": "run a capture, or a recorded run, through the controller",
    "selftest": "check a board and its link",
    "scope": "show a bench's signal live, in a browser",
    "align": "drive a bench by hand from a browser, to align it",
    "calibrate": "measure an optical bench",
    "lock": "hold a bench's servos and phase locks, without solving",
    "plot": "draw a stored run",
    "generate": "write a random problem",
    "info": "describe a device, a problem, a stored run or the settings",
    "virtual-board": "serve the simulated gateware on a serial port",
    "build": "make a bitstream, or export a Zynq project",
    "load": "put a bitstream on a ULX3S",
    "regress": "run the cocotb regression on a build",
    "netlist": "simulate the netlist that a ULX3S build is made from",
}


def _module(name: str, plugins: Any) -> ModuleType:
    return plugins[name].load() if name in plugins.names else import_module(f".{name}", __name__)


def _parse(argv: Sequence[str]) -> tuple[ModuleType, argparse.Namespace]:
    parser = argparse.ArgumentParser(
        prog="mfbcim",
        description="The controller for measurement-feedback coherent Ising machines.",
    )
    parser.add_argument("--version", action="version", version=f"mfbcim {version('mfbcim')}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    plugins = entry_points(group=ENTRY_POINTS)
    for name, summary in {
        **_SUMMARIES,
        **{n: _SUMMARIES.get(n, "") for n in plugins.names},
    }.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if argv and argv[0] == name:
            _module(name, plugins).configure(command)
    args = parser.parse_args(argv)
    return _module(args.command, plugins), args


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"mfbcim: warning: {message}", file=sys.stderr)


@contextmanager
def _showing_notes() -> Iterator[None]:
    """Print each different note once, on standard error."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("mfbcim: note: %(message)s"))
    NOTES.addHandler(handler)
    try:
        with each_note_once():
            yield
    finally:
        NOTES.removeHandler(handler)


def _run_command(module: ModuleType, args: argparse.Namespace) -> int:
    """With `--out /dev/stdout`, the report moves to standard error so as not to spoil the file."""
    out = getattr(args, "out", None)
    is_taken = bool(out) and descriptor_named(str(out)) == STANDARD_OUTPUT
    with redirect_stdout(sys.stderr if is_taken else sys.stdout):
        status = module.run(args)
    if failure := printing_failure():
        raise failure
    return status


def _run(argv: Sequence[str]) -> int:
    try:
        return _run_command(*_parse(argv))
    except ModuleNotFoundError as error:
        raise missing_package("this", error) from None
    except MemoryError:
        raise InputError("this needs more memory than the computer has") from None
    except BrokenPipeError:
        discard_output(sys.stdout)
        return 0
    except OSError as error:
        raise DeviceError(str(error)) from None


def _exit_status(argv: Sequence[str]) -> int:
    try:
        with warnings.catch_warnings(), _showing_notes():
            warnings.simplefilter("once", MfbcimWarning)
            warnings.showwarning = _show_warning
            return _run(argv)
    except MfbcimError as error:
        print(f"mfbcim: error: {error}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        print("mfbcim: interrupted", file=sys.stderr)
        return INTERRUPTED


def main(argv: Sequence[str] | None = None) -> int:
    with signals_as_ctrl_c(), forgiving_streams():
        return _exit_status(sys.argv[1:] if argv is None else argv)
