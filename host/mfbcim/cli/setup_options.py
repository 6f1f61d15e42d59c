"""The flags that give a bench's setup, for the commands that arm it without a calibration."""

import argparse
from dataclasses import fields
from typing import Any

from ..bench.calibrate.stored_setup import explanation
from ..jobs.calibration import Setup


def integer(text: str) -> int:
    """Read a flag's value, in decimal or in hex. argparse shows this name when that fails."""
    return int(text, 16 if text.lower().startswith("0x") else 10)


# For each type of Setup's fields: how its flag is read, and how the help shows its value.
_KINDS: dict[type, tuple[Any, str | None]] = {
    int: (integer, "N"),
    float: (float, "X"),
    str: (str, None),
}


class _SetupChange(argparse.Action):
    """Notes a flag in `setup_changes`, where one that was given its default value still shows."""

    def __call__(self, parser: Any, args: Any, value: Any, flag: str | None = None) -> None:
        setattr(args, self.dest, value)
        args.setup_changes = {**args.setup_changes, self.dest: value}


def add_setup_flags(group: "argparse._ActionsContainer") -> None:
    """Add a flag for each field of `Setup`. Those that are given collect in `setup_changes`."""
    group.set_defaults(setup_changes={})
    for entry in fields(Setup):
        kind, metavar = _KINDS[entry.metadata["kind"]]
        group.add_argument(
            f"--{entry.name.replace('_', '-')}",
            action=_SetupChange,
            type=kind,
            choices=entry.metadata.get("choices"),
            default=entry.default,
            metavar=metavar,
            help=explanation(entry),
        )
