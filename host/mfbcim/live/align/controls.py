"""The page's fields, and the drive that they ask for.

A field keeps its value while its switch is off, so it is checked here as well as by the bench.
"""

import re
from collections.abc import Mapping
from itertools import cycle
from typing import Any

from ...bench.by_hand import ManualBench
from ...bench.by_hand.drive import PULSE_TRIPS, RAMP_TRIPS, level_within, whole_number
from ...bench.outputs import slow_limits
from ...chip.registers.pilots import SLOW_OUTPUTS
from ...errors import InputError

PATTERNS = ("pulse", "steady")
# The first slots and levels. These hardly saturate a cavity, though a steady one builds up.
_FIRST_PATTERNS = {"pulse": ("0", 0.1), "steady": ("4", 0.01)}
# The least and the most. A spectrum is of every sample at 0, or of one slot in every so many trips.
_COUNTS = {
    "pulse_trips": PULSE_TRIPS,
    "ramp_trips": RAMP_TRIPS,
    "average": (1, 256),
    "spectrum_every": (0, 4096),
}
_SLOT_RANGE = re.compile(r"([0-9]{1,9})(?:-([0-9]{1,9}))?")


def _items(name: str, text: Any) -> list[str]:
    if not isinstance(text, str) or not (items := text.replace(",", " ").split()):
        raise InputError(f"{name} must be text that lists one or more")
    return items


def parse_slots(name: str, text: Any, slots: int) -> list[int]:
    """Read a list such as "3, 8-11", in a round trip of so many slots."""
    chosen: list[int] = []
    for item in _items(name, text):
        if not (found := _SLOT_RANGE.fullmatch(item)):
            raise InputError(f"{name} must be a list such as 3, 8-11, and {item!r} is no slot")
        first = whole_number(name, int(found[1]), 0, slots - 1)
        last = whole_number(name, int(found[2] or first), first, slots - 1)
        chosen += range(first, last + 1)
        if len(set(chosen)) < len(chosen):
            raise InputError(f"{name} have a slot twice, in {item}")
    return chosen


def parse_levels(name: str, text: Any) -> list[float]:
    return [level_within(name, item, -1, 1) for item in _items(name, text)]


class Controls:
    """The fields' values, by the names that the page has for them."""

    def __init__(self, bench: ManualBench) -> None:
        self._bench, setup, drive = bench, bench.setup, bench.driving
        self._limits = {
            "bias": (setup.dac_low, setup.dac_high),
            "pump": (setup.pump_low, setup.pump_high),
        }
        self.values: dict[str, Any] = {
            "pulse_trips": drive.pulse_trips,
            "bias": drive.bias,
            "pump": drive.pump,
            "ramp_trips": drive.ramp_trips,
            "watched_slot": "",  # none: wherever the light comes back
            "average": 1,
            "spectrum_every": 0,
        }
        room = max(setup.dac_high - drive.bias, setup.dac_low - drive.bias, key=abs)
        for kind, (slots, size) in _FIRST_PATTERNS.items():
            level = f"{min(max(room, -size), size):.4g}"
            self.values |= {f"{kind}_on": False, f"{kind}_slots": slots, f"{kind}_levels": level}
        low, high = slow_limits(setup)
        for k in range(SLOW_OUTPUTS):
            levels = {f"slow_{k}": drive.slow[k], f"slow_{k}_start": low, f"slow_{k}_end": high}
            self.values |= {f"slow_{k}_ramps": False, **levels}
            self._limits |= dict.fromkeys(levels, (low, high))

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    @property
    def watched_slot(self) -> int | None:
        return int(self["watched_slot"]) if self["watched_slot"] else None

    def _parsed(self, name: str, value: Any) -> Any:
        if name not in self.values:
            raise InputError(f"there is no control called {name!r}")
        label, slots = name.replace("_", " "), self._bench.slots
        if name in self._limits:
            return level_within(label, value, *self._limits[name])
        if name in _COUNTS:
            return whole_number(label, value, *_COUNTS[name])
        if name == "watched_slot":
            return "" if value == "" else str(whole_number(label, value, 0, slots - 1))
        if name.endswith("_slots"):
            parse_slots(label, value, slots)
        elif name.endswith("_levels"):
            parse_levels(label, value)
        elif not isinstance(value, bool):
            raise InputError(f"{label} must be true or false, not {value!r}")
        return value

    def _pattern(self, values: Mapping[str, Any], kind: str) -> dict[int, float]:
        """The levels repeat for as long as there are slots."""
        if not values[f"{kind}_on"]:
            return {}
        slots = parse_slots(f"{kind} slots", values[f"{kind}_slots"], self._bench.slots)
        levels = parse_levels(f"{kind} levels", values[f"{kind}_levels"])
        return dict(zip(slots, cycle(levels)))

    def change(self, changes: Mapping[str, Any]) -> None:
        """Drive the bench as these say, or else raise and change nothing."""
        values = self.values | {name: self._parsed(name, x) for name, x in changes.items()}
        slow = {k: values[f"slow_{k}"] for k in range(SLOW_OUTPUTS)}
        for k in slow:
            if values[f"slow_{k}_ramps"]:
                slow[k] = values[f"slow_{k}_start"], values[f"slow_{k}_end"]
        self._bench.drive(
            pulse=self._pattern(values, "pulse"),
            pulse_trips=values["pulse_trips"],
            steady=self._pattern(values, "steady"),
            bias=values["bias"],
            pump=values["pump"],
            slow=slow,
            ramp_trips=values["ramp_trips"],
        )
        self.values = values

    def follow_bench(self) -> None:
        """Turn off whatever names a slot that the round trip has turned out not to have."""
        drive = self._bench.driving
        values = self.values | {f"{kind}_on": bool(getattr(drive, kind)) for kind in PATTERNS}
        if (self.watched_slot or 0) >= self._bench.slots:
            values["watched_slot"] = ""
        self.values = values

    def view(self) -> dict[str, Any]:
        return {
            "values": self.values,
            "limits": self._limits | _COUNTS,
            "slow_outputs": SLOW_OUTPUTS,
            "round_trip_seconds": self._bench.round_trip_seconds,
        }
