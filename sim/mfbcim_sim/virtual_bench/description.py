"""A virtual bench's TOML file. Only the simulator reads it; the driver has to measure the bench."""

import ctypes
import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mfbcim.chip.builds import Build
from mfbcim.errors import InputError
from mfbcim.files.toml import read_toml
from mfbcim.util.validation import check_fields, checked_keys, choice, flag, integer, number

FAULTS = ("none", "stop-clock", "drop-sync", "slip-sync", "drop-trigger")
MAX_SLOTS = 1 << 17


@dataclass(frozen=True)
class Description:
    """examples/bench.toml explains each key. optics.h takes them in this order."""

    slots: int = integer(8, MAX_SLOTS)
    loop_delay: int = integer(0, MAX_SLOTS)
    adc_offset: float = number(-1, 1)
    adc_gain: float = number(0, 100)
    dac_gain: float = number(0, 100)
    invert: bool = flag()
    pump_delay: int | None = integer(0, MAX_SLOTS, None)
    pump_gain: float = number(-100, 100, 1.0)
    dac_offset: float = number(-1, 1, 0.0)
    modulator_peak: float = number(0.01, 1e6, 1.25)
    detector_noise: float = number(0, 1, 0.001)
    offset_drift: float = number(0, 1, 0.0002)
    gain_drift: float = number(0, 1, 0.002)
    drift_trips: float = number(1, 1e15, 1e5)
    dt: float = number(1e-4, 0.5, 0.025)
    j: float = number(1e-3, 100, 1.0)
    g2: float = number(1e-12, 1, 1e-4)
    full_scale: float = number(1e-3, 1e3, 4.0)
    pulse_rate_mhz: float | None = number(1, 2000, None)
    sync: bool = flag(True)
    coding: int = integer(0, (1 << 14) - 1, 0)
    seed: int = integer(0, 1 << 53, 0)
    fault: str = choice(FAULTS)
    fault_after_trips: int = integer(1, 1 << 53, 10_000)
    detector_tail: float = number(0, 0.999, 0.0)
    driver_tail: float = number(0, 0.999, 0.0)
    ac_corner: float = number(0, 0.5, 0.0)
    samples_per_pulse: int | None = integer(1, 256, None)
    pulse_phase: float = number(0, 1, 0.5)
    pulse_width: float | None = number(0.01, 1e3, None)
    bias_drift: float = number(0, 1, 0.0)
    phase_drift: float = number(0, 1e3, 0.0)
    slip_trips: float = number(0, 1e15, 0.0)
    cavity: bool = flag(True)
    injection_phase: float = number(-1e3, 1e3, 0.0)
    oscillator_phase: float = number(-1e3, 1e3, 0.0)
    injection_slew: float = number(-1, 1, 0.0)
    oscillator_slew: float = number(-1, 1, 0.0)
    slow_gain: float = number(-100, 100, 1.0)
    slow_clocks: float = number(1, 1e12, 32.0)
    trigger_trips: float = number(0, 1e15, 0.0)

    def __post_init__(self) -> None:
        check_fields(self)
        if (1 + self.j) * self.dt >= 1:
            raise InputError("(1 + j) dt is the loss in one round trip, and must be below 1")
        if 0 < self.trigger_trips < 1:
            raise InputError("trigger_trips must be 0, for no trigger, or at least 1")

    def values(self, build: Build) -> NDArray[np.float64]:
        """The argument of `Optics`, for the pins of `build`."""
        width, fold = build.samples_per_clock, build.clocks_per_sample
        if self.slots % width:
            raise InputError(f"build {build.name} needs slots to be a multiple of {width}")
        values = vars(self) | {"fault": FAULTS.index(self.fault)}
        if self.pump_delay is None:
            values["pump_delay"] = self.loop_delay
        clocks = values["samples_per_pulse"] = self.samples_per_pulse or fold
        if width > 1 and clocks > 1:
            raise InputError(f"build {build.name} is wide, and so needs samples_per_pulse = 1")
        # A folded build's own clocks in a slot all see the same level, which a width of 0 means.
        level = fold > 1 and not self.samples_per_pulse
        values["pulse_width"] = self.pulse_width or (0 if level else 0.5)
        if self.pulse_rate_mhz is None:
            values["pulse_rate_mhz"] = 100 * width / clocks
        return np.array([*values.values(), width], dtype=np.float64)

    def attach(self, library: ctypes.CDLL, build: Build) -> ctypes.c_void_p:
        """The apparatus for a harness of that library, which will own it."""
        library.optics_new.restype = ctypes.c_void_p
        return ctypes.c_void_p(library.optics_new(self.values(build).tobytes()))

    def check(self) -> None:
        """As a user's model has; this one cannot fail while it runs."""


def load(path: str | os.PathLike[str]) -> Description:
    table = read_toml(path)
    try:
        return Description(**checked_keys(Description, table, "a virtual bench"))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
