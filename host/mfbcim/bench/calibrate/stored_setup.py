"""Chooses the setup for a new calibration, so that a bench's limits outlast its last one.

The fields of `Setup` are the flags of `mfbcim calibrate` and the keywords of `Machine.calibrate`.
Both take their help from here.
"""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import Field, asdict, fields
from typing import Any, TypeVar

import numpy as np

from ...errors import InputError
from ...files.source import Source
from ...jobs.calibration import Calibration, Setup, as_calibration
from ...util.validation import checked_keys

_Function = TypeVar("_Function", bound=Callable[..., Any])

# The default in words, for each field of Setup whose default is None.
_DEFAULT_TEXT = {
    "adc_coding": "as the board has it",
    "dac_coding": "as the board has it",
    "dac_safe": "level 0, or the bitstream's own if that is within the limits",
    "pump_safe": "the level --pump-off; if that is 0, as for --dac-safe",
    "dark_trips": "until a full-scale pulse has faded",
}


def explanation(entry: Field[Any]) -> str:
    """Explain one of Setup's fields, for the help of its flag and of its keyword in Python."""
    return f"{entry.metadata['doc']} (default: {_DEFAULT_TEXT.get(entry.name, entry.default)})"


def document_setup(function: _Function) -> _Function:
    """Replace the line `{setup}` of a function's docstring with a line for each field of Setup."""

    def lines(place: re.Match[str]) -> str:
        indent = place[1]
        return "".join(f"{indent}{entry.name}: {explanation(entry)}\n" for entry in fields(Setup))

    function.__doc__ = re.sub(r"( *)\{setup\}\n", lines, function.__doc__ or "")
    return function


def setup_changes(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the fields of Setup out of a function's arguments, but for those that are None."""
    changes = {}
    for entry in fields(Setup):
        value = arguments[entry.name]
        if value is not None:
            # A scan over an array gives NumPy's numbers, which JSON cannot store.
            changes[entry.name] = value.item() if isinstance(value, np.generic) else value
    return changes


def setup_for(
    out: Source | None,
    changes: Mapping[str, Any],
    copy_from: Source | Calibration | Setup | None = None,
    *,
    discard_unreadable: bool = False,
) -> Setup:
    """Return the setup of a calibration that is to be stored at `out`. No device is touched.

    It starts from the calibration that is already at `out`, or else from `copy_from`, or else
    from the defaults. `changes` then replaces the fields that it names, and no others.
    With `discard_unreadable`, a file at `out` that is no calibration counts as a new one.

    Raises:
        InputError: One of the files is no calibration, the two disagree on a field that `changes`
            does not settle, or the result is no valid setup.
    """
    checked_keys(Setup, changes, "the setup")
    copied, copy_name = _copied(copy_from)
    kept = None if out is None else _setup_at(out, discard_unreadable)
    if kept and copied:
        disputed = [
            name
            for name, value in asdict(kept).items()
            if name not in changes and value != getattr(copied, name)
        ]
        if disputed:
            raise InputError(
                f"{out} already has a setup, and that of {copy_name} differs in "
                f"{', '.join(disputed)}. Leave --setup out to keep it, or store the calibration "
                "in a new file"
            )
    try:
        return Setup(**{**asdict(kept or copied or Setup()), **changes})
    except InputError as error:
        if kept or copied:
            origin = out if kept else copy_name
            raise InputError(f"{error}; what was not given comes from {origin}") from None
        raise


def _copied(origin: Source | Calibration | Setup | None) -> tuple[Setup | None, str]:
    """Return the setup that `origin` holds, and what a message calls `origin`."""
    if origin is None or isinstance(origin, Setup):
        return origin, "the setup given"
    name = "the calibration given" if isinstance(origin, Calibration) else str(origin)
    return as_calibration(origin).setup, name


def _setup_at(out: Source, discard_unreadable: bool) -> Setup | None:
    """Read the setup that a new calibration would replace. An empty file or a pipe holds none."""
    if not os.path.isfile(out) or os.path.getsize(out) == 0:
        return None
    try:
        return Calibration.load(out).setup
    except InputError as error:
        if discard_unreadable:
            return None
        raise InputError(
            f"{error}. It may hold this bench's limits, so nothing was armed. Mend it, or move it "
            "away and give the limits again"
        ) from None
