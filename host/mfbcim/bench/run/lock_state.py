"""What the servos and the locks of an armed bench are doing."""

from typing import NamedTuple

from ...chip.formats import SAMPLE
from ..configured import ConfiguredBench
from ..locks import slowest_period

_GAIN_READINGS = 8


class LockState(NamedTuple):
    """One reading of the servos and the locks. With no pilots there are none, and all is None."""

    gain: float | None = None  # the loop's, as a share of the calibration's
    flipped: bool | None = None  # whether the feedback is reversed, to undo a slip of the phase
    slow: tuple[float | None, ...] | None = None  # each slow output's level; None if it has no lock
    null: float | None = None  # the feedback DAC's level at which the modulator passes no light
    baseline: float | None = None  # the ADC's offset, in full scales

    def __str__(self) -> str:
        if self.gain is None or self.slow is None:
            return "armed, with no pilots to watch"
        parts = [f"gain {self.gain:.0%}"]
        if self.flipped:
            parts.append("sign reversed")
        for output, level in enumerate(self.slow):
            if level is not None:
                parts.append(f"slow {output} at {level:+.3f}")
        return ", ".join([*parts, f"null {self.null:+.4f}", f"baseline {self.baseline:+.4f}"])


def read_lock_state(bench: ConfiguredBench) -> LockState:
    """Read the loops, which takes one period of the slowest dither."""
    if bench.calibration.pilots is None:
        return LockState()
    pilots, port = bench.pilots, bench.port
    gains = bench.pilot_gains(_GAIN_READINGS, trips_apart=slowest_period(pilots) / _GAIN_READINGS)
    values = port.registers.read("baseline", "null", "flipped")
    levels = zip(port.slow, pilots.locks, strict=True)
    return LockState(
        gain=float(gains.mean()) / pilots.gain,
        flipped=bool(values["flipped"]),
        slow=tuple(level if lock else None for level, lock in levels),
        null=bench.calibration.dac_offset + values["null"] / SAMPLE.one,
        baseline=values["baseline"] / SAMPLE.one,
    )
