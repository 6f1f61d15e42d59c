"""What the presets share when they choose around the settings that a user gives."""

from collections.abc import Mapping
from typing import Any

from ..schedule import Schedule

# Values for some of the `Settings`, by name.
Changes = Mapping[str, Any]

_OPTICS = ("dt", "j", "g2", "noise", "detector_noise", "full_scale")


def rounded(value: float, digits: int = 3) -> float:
    """Round to `digits` significant figures, so that every computer makes the same choice.

    Their linear algebra differs in the last places. Rounding to nine figures first lets an exact
    half fall the same way on all of them.
    """
    nine_figures = float(f"{value:.9g}")
    return float(f"{nine_figures:.{digits}g}")


def tidied(chosen: Changes) -> dict[str, Any]:
    """Round every float among the chosen settings."""
    return {name: rounded(x) if isinstance(x, float) else x for name, x in chosen.items()}


def given_optics(given: Changes) -> Changes:
    """Pick out the given settings that describe the cavity and its measurement."""
    return {name: given[name] for name in _OPTICS if name in given}


def ramp(given: Changes, name: str, start: float, end: float) -> dict[str, Any]:
    """Return the two settings that ramp `name` from `start` to `end`.

    A value that is given for `name` is held for the whole trial, unless its end is given too.
    A schedule that is given takes the ramp's place.
    """
    if isinstance(given.get(name), Schedule):
        return {name: given[name]}
    if name in given:
        start = end = given[name]
    if given.get(f"{name}_end") is not None:
        end = given[f"{name}_end"]
    return {name: start, f"{name}_end": end}
