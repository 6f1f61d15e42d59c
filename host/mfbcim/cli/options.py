"""Options that several commands share."""

import argparse
import sys
from typing import Any

from ..errors import InputError
from ..jobs.job import TRIGGER_TIMEOUT
from ..jobs.presets import DEFAULT_PRESET, PRESETS
from ..jobs.request import MODES
from ..jobs.settings import checked


def add_device_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--device",
        default="twin",
        metavar="D",
        help="twin (the default), reference, sim, pynq, a serial port or a pyserial URL",
    )
    parser.add_argument(
        "--build",
        metavar="NAME",
        help="for twin and sim, such as int8-128 (default: the smallest that holds the problem)",
    )


def add_mode_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--mode",
        choices=MODES,
        default="emulate",
        help="emulate the optics (the default), or drive a bench, which needs --calibration",
    )
    parser.add_argument(
        "--calibration", metavar="FILE", help="the bench's calibration, from `mfbcim calibrate`"
    )


def add_setting_options(parser: argparse.ArgumentParser, preset: str = DEFAULT_PRESET) -> None:
    parser.add_argument(
        "--preset",
        choices=PRESETS,
        default=preset,
        help=f"what chooses the settings (default: {preset})",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change one setting; `mfbcim info --settings` lists them. A schedule is "
        "SHARE:VALUE,... through the trial, as in gain=0:1,0.6:1,0.61:0",
    )
    parser.add_argument(
        "--round-trips",
        type=int,
        metavar="T",
        help="round trips in a trial (default: the preset chooses)",
    )


def add_run_options(parser: argparse.ArgumentParser, preset: str = DEFAULT_PRESET) -> None:
    add_device_options(parser)
    add_mode_options(parser)
    add_setting_options(parser, preset)
    parser.add_argument(
        "--trials", type=int, metavar="K", help="trials in the run (default: the preset chooses)"
    )
    parser.add_argument(
        "--seed",
        type=int,
        metavar="S",
        help="the seed of the emulated noise (default: one is drawn, and reported)",
    )
    parser.add_argument(
        "--triggered",
        action="store_true",
        help="on a bench, start each trial at a rising edge on the pin trigger_in",
    )
    parser.add_argument(
        "--trigger-timeout",
        type=float,
        default=TRIGGER_TIMEOUT,
        metavar="S",
        help=f"fail if a trial waits for that so many seconds (default: {TRIGGER_TIMEOUT:g})",
    )


def settings_from(args: argparse.Namespace) -> dict[str, Any]:
    settings = {}
    for text in args.set:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {text!r}")
        settings[name] = checked(name, value)
    return settings


def run_options_from(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `Machine.solve` that `add_run_options` stands for."""
    names = (
        *("preset", "trials", "round_trips", "seed"),
        *("mode", "calibration", "triggered", "trigger_timeout"),
    )
    options = {name: getattr(args, name) for name in names}
    return {**options, "settings": settings_from(args), "progress": sys.stderr.isatty()}
