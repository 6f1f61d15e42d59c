"""What is known about a bench: what `calibrate` measured, and what only its owner can say."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from ..chip.formats import SAMPLE
from ..errors import InputError
from ..files import atomic
from ..files.json import parse_json
from ..files.text import read_text
from ..util.validation import check_fields, checked_keys, choice, flag, integer, number
from .conditioning import Conditioning, Lock, Pilots, Quality

FORMAT, VERSION = "mfbcim-calibration", 2
_CODE = (1 << SAMPLE.bits) - 1
_SLOTS = 1 << 21


def _level(default: float, doc: str) -> Any:
    return number(-1, 1, default, doc)


@dataclass(frozen=True)
class Setup:
    """What only a bench's owner can say. Levels are shares of a DAC's full scale."""

    adc_coding: int | None = integer(0, _CODE, None, "the ADC's code for zero, such as 0x2000")
    dac_coding: int | None = integer(0, _CODE, None, "the DACs' code for zero, such as 0x2000")
    dac_safe: int | None = integer(0, _CODE, None, "the feedback DAC's code when not armed")
    pump_safe: int | None = integer(0, _CODE, None, "the pump DAC's code when not armed")
    dac_low: float = _level(-1.0, "the feedback DAC's least level while armed")
    dac_high: float = _level(1.0, "the feedback DAC's greatest level while armed")
    pump_low: float = _level(-1.0, "the pump DAC's least level while armed")
    pump_high: float = _level(1.0, "the pump DAC's greatest level while armed")
    pump_off: float = _level(0.0, "the pump level that gives no gain")
    spare_drive: float = _level(0.0, "added to the feedback level in a run's spare slots")
    spare_pump: float = _level(0.0, "added to the pump level in a run's spare slots")
    first_slot: int = integer(0, _SLOTS, 0, "slots from the frame's start to the first spin")
    dark_trips: int | None = integer(0, 65535, None, "dark round trips before each trial")
    lock_seconds: float = number(0, 3600, 0.0, "seconds that a run waits after it arms")
    watchdog_seconds: float = number(0.01, 15, 1.0, "disarm if the host is silent this long")
    j: float = number(1e-3, 100, 1.0, "the cavity's out-coupling, over all its other loss")
    clock: str = choice(("laser", "own"), "the laser's clock, or for a cable the board's own")
    pilots: str = choice(("on", "off"), "whether spare slots may hold pilots")
    locks: str = choice(("on", "off"), "whether the slow outputs may move, to hold the phases")
    slow_low: float = _level(-1.0, "the slow outputs' least level while armed")
    slow_high: float = _level(1.0, "the slow outputs' greatest level while armed")
    slow_safe: float = _level(0.0, "the slow outputs' level when not armed, or not locking")

    def __post_init__(self) -> None:
        check_fields(self)
        if not self.dac_low <= 0 <= self.dac_high or self.dac_low == self.dac_high:
            raise InputError("dac_low and dac_high must leave a range that includes 0")
        if not self.pump_low <= self.pump_off <= self.pump_high:
            raise InputError("pump_off must lie between pump_low and pump_high")
        if not self.slow_low <= self.slow_safe <= self.slow_high:
            raise InputError("slow_safe must lie between slow_low and slow_high")


@dataclass(frozen=True)
class Calibration:
    """What `calibrate` measured, with amplitudes as shares of the ADC's full scale.

    docs/bench.md explains each field.
    """

    slots: int = integer(1, _SLOTS)
    loop_delay: int = integer(0, _SLOTS)
    invert: bool = flag()
    loop_gain: float = number(1e-6, 1e6)
    adc_offset: float = number(-1, 1)
    noise: float = number(0, 1)
    loss: float = number(1e-6, 1)
    full_scale: float = number(1e-6, 1e6)
    dac_offset: float = number(-1, 1)
    modulator_peak: float | None = number(1e-3, 1e6, None)
    pump_delay: int = integer(0, _SLOTS, 0)
    pump_gain: float = number(-1e6, 1e6, 0.0)
    pulse_rate_mhz: float | None = number(1e-3, 1e6, None)
    sync: bool = flag(False)
    setup: Setup = Setup()
    # Version 1 of the file lacks the rest.
    has_cavity: bool = flag(True)
    conditioning: Conditioning = field(default_factory=Conditioning)
    pilots: Pilots | None = None
    quality: Quality | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        if self.conditioning.tail and not self.pilots:
            raise InputError("a tail undoes AC coupling, and needs pilots to hold its baseline")

    @property
    def signed_gain(self) -> float:
        return -self.loop_gain if self.invert else self.loop_gain

    @property
    def delays(self) -> tuple[float, float]:
        """The delays of the feedback and of the pump, in slots and fractions of a slot."""
        c = self.conditioning
        clocks = c.slot_clocks or 1
        return self.loop_delay + c.delay_clocks / clocks, self.pump_delay + c.pump_clocks / clocks

    @property
    def dt(self) -> float:
        return self.loss / (1 + self.setup.j)

    @property
    def dark_trips(self) -> int:
        """The dark round trips before a trial. By default a full-scale pulse fades to nothing."""
        if self.setup.dark_trips is not None:
            return self.setup.dark_trips
        return min(65535, max(2, math.ceil(math.log(SAMPLE.one) / self.loss)))

    def cavity(self) -> dict[str, float]:
        """Return the settings that the optics fix. `g2` takes all the noise to be the vacuum's."""
        j, noise = self.setup.j, max(self.noise, 1 / SAMPLE.one)
        g2 = min(1.0, 4 * j * self.dt * (noise * self.full_scale) ** 2)
        return {"dt": self.dt, "j": j, "g2": g2, "full_scale": self.full_scale}

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "version": VERSION, **asdict(self)}

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> "Calibration":
        if not isinstance(table, Mapping) or table.get("format") != FORMAT:
            raise InputError("this is not a calibration; `mfbcim calibrate` makes one")
        if table.get("version") not in range(1, VERSION + 1):
            raise InputError(
                f"this calibration has version {table.get('version')!r} and mfbcim reads up to "
                f"{VERSION}; upgrade mfbcim"
            )
        rest = {name: value for name, value in table.items() if name not in ("format", "version")}
        values = checked_keys(cls, rest, "the calibration")
        setup = Setup(**checked_keys(Setup, values.pop("setup", {}), "its setup"))
        for name, kind in ("conditioning", Conditioning), ("pilots", Pilots), ("quality", Quality):
            if (part := values.pop(name, None)) is not None:
                part = checked_keys(kind, part, f"its {name}")
                for lock in {"lock_0", "lock_1"} & {k for k, v in part.items() if v is not None}:
                    part[lock] = Lock(**checked_keys(Lock, part[lock], f"its {lock}"))
                values[name] = kind(**part)
        return cls(**values, setup=setup)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Calibration":
        text = read_text(path)
        try:
            return cls.from_dict(parse_json(text))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except ValueError as error:
            raise InputError(f"{path} is not a calibration, which is JSON: {error}") from None

    def save(self, path: str | os.PathLike[str]) -> None:
        with atomic.writing(path) as file:
            file.write(json.dumps(self.to_dict(), indent=2).encode() + b"\n")


def as_calibration(given: object) -> Calibration:
    """Return a calibration as it is, or load the one at a path."""
    if isinstance(given, str | os.PathLike):
        return Calibration.load(given)
    if not isinstance(given, Calibration):
        raise InputError(f"a calibration is a Calibration or a path, not {type(given).__name__}")
    return given
