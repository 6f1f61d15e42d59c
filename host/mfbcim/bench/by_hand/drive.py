"""What the outputs are asked to do by hand, and the checks that hold it within the limits."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...chip.formats import SAMPLE
from ...chip.registers import REGISTERS
from ...chip.registers.pilots import SCAN_STEP, SLOW_OUTPUTS
from ...errors import InputError
from ...jobs.calibration import Setup
from ...util.validation import as_number, within
from ..outputs import slow_limits, word

PULSE_TRIPS = (1, 1024)  # the least and the most
RAMP_TRIPS = (16, REGISTERS["scan_trips"].limits[1])


class Ramp(NamedTuple):
    """A slow output goes from one level to the other and back, again and again."""

    start: float
    end: float

    def step(self, trips: int) -> int:
        """Return its step in a round trip, as a SCAN_STEP. It is rounded so as not to overshoot."""
        return int((word(self.end) - word(self.start)) / SAMPLE.one * SCAN_STEP.one / trips)


@dataclass(frozen=True)
class Drive:
    """All that the outputs do while they are armed. `ManualBench.drive` explains the fields."""

    bias: float
    pump: float
    slow: tuple[float | Ramp, ...]
    pulse: Mapping[int, float] = field(default_factory=dict)
    steady: Mapping[int, float] = field(default_factory=dict)
    pulse_trips: int = 1
    ramp_trips: int = 2048

    @classmethod
    def at_rest(cls, setup: Setup, null: float) -> "Drive":
        """Return the one that gives no light and no gain. `null` is the modulator's."""
        bias = min(max(null, setup.dac_low), setup.dac_high)
        return cls(bias, setup.pump_off, (setup.slow_safe,) * SLOW_OUTPUTS)

    @property
    def ramps(self) -> dict[int, Ramp]:
        """The ramps, by the number of their slow output."""
        return {k: setting for k, setting in enumerate(self.slow) if isinstance(setting, Ramp)}


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    return within(name, as_number(name, value, whole=True), low, high)


def level_within(name: str, value: Any, low: float, high: float) -> float:
    """Return a level, or raise if the interlock would cut it."""
    level = as_number(name, value)
    if not (abs(level) <= 1 and word(low) <= word(level) <= word(high)):
        raise InputError(f"{name} must be within its limits, {low:g} to {high:g}, not {level:g}")
    return level


def by_number(name: str, table: Any, key: str, count: int) -> dict[int, Any]:
    """Check a mapping whose keys number `count` things from 0. Messages call each a `key`."""
    if not isinstance(table, Mapping):
        raise InputError(f"{name} must be a mapping from {key} to level, such as {{0: 0.1}}")
    return {whole_number(f"a {key} in {name}", k, 0, count - 1): x for k, x in table.items()}


def _checked_pattern(
    name: str, table: Any, bias: float, setup: Setup, slots: int
) -> dict[int, float]:
    pattern = {}
    for slot, value in by_number(name, table, "slot", slots).items():
        pattern[slot] = level_within(f"the {name} level in slot {slot}", value, -1, 1)
        total = f"the feedback in slot {slot}" + (", with the bias," if bias else "")
        level_within(total, bias + pattern[slot], setup.dac_low, setup.dac_high)
    return pattern


def _checked_slow(output: int, setting: Any, setup: Setup, ramp_trips: int) -> float | Ramp:
    name, limits = f"slow output {output}", slow_limits(setup)
    if not isinstance(setting, tuple | list):
        return level_within(name, setting, *limits)
    if len(setting) != len(Ramp._fields):
        raise InputError(f"{name} takes a level, or the two ends of a ramp")
    ramp = Ramp(*(level_within(f"the ramp of {name}", end, *limits) for end in setting))
    if ramp.step(ramp_trips) == 0:
        raise InputError(
            f"the ramp of {name} is too slow to move; part its ends, or give it fewer round trips"
        )
    return ramp


def checked(drive: Drive, setup: Setup, slots: int) -> Drive:
    """Return a copy with plain numbers, or raise an InputError that names what is wrong."""
    bias = level_within("the bias", drive.bias, setup.dac_low, setup.dac_high)
    pulse = _checked_pattern("pulse", drive.pulse, bias, setup, slots)
    steady = _checked_pattern("steady", drive.steady, bias, setup, slots)
    if both := pulse.keys() & steady.keys():
        raise InputError(f"slot {min(both)} cannot have both a pulse and a steady level")
    ramp_trips = whole_number("ramp_trips", drive.ramp_trips, *RAMP_TRIPS)
    return Drive(
        bias=bias,
        pump=level_within("the pump", drive.pump, setup.pump_low, setup.pump_high),
        slow=tuple(_checked_slow(k, x, setup, ramp_trips) for k, x in enumerate(drive.slow)),
        pulse=pulse,
        steady=steady,
        pulse_trips=whole_number("pulse_trips", drive.pulse_trips, *PULSE_TRIPS),
        ramp_trips=ramp_trips,
    )
