"""The bench interface as the host drives it: the laser's clock, arming, faults and captures."""

import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..chip.formats import SAMPLE
from ..chip.registers import REGISTERS
from ..chip.registers.bench import CAPTURE_SAMPLES, RATE_GATE, RATE_PRESCALE, Fault, Source, Span
from ..chip.registers.pilots import SLOW_OUTPUTS
from ..devices.device import Device
from ..devices.driver import Driver
from ..errors import DeviceError, InputError
from ..jobs.calibration import Setup
from ..util.interrupts import uninterrupted
from ..util.notes import note
from .cautions import warn
from .limits import LIMIT_REGISTERS, describe_limits, widenings
from .outputs import concerns_outputs, output_guards
from .outputs import word as word
from .timing import Timing
from .watcher import NOBODY, Capture, Watcher

Floats = NDArray[np.float64]

FAULT_TEXT = {
    Fault.CLOCK: "the laser's clock stopped or ran too fast",
    Fault.SYNC: "the round-trip sync slipped or stopped",
    Fault.DEADLINE: "the controller missed a round trip's deadline",
    Fault.HOST: "the host was silent for longer than watchdog_seconds",
}
# However slow a simulator is, the watchdog outlasts the time between two heartbeats.
_MIN_WATCHDOG = 1 << 19  # control clocks
POLL_CLOCKS = 1 << 12  # between two looks at something that is awaited
SWITCH_CLOCKS = 256  # for the gateware to change from one clock to the other
_RATE_SECONDS = 0.02  # over which the control clock is timed
FRAMES_TO_SETTLE = 3  # before new timing holds throughout the gateware
# With these registers at 0, nothing conditions the signal and no loop moves an output.
_CONDITIONING = (
    *("sag_trips", "flag_trips", "equalise", "tail", "emphasis", "dac_noise", "pilots"),
    *("set_baseline", "set_null", "gain_low", "slow_0_dither", "slow_1_dither"),
    *("scan_trips", "triggered", "capture_every", "capture_on_scan"),
)


def describe(faults: Fault) -> str:
    """Put these faults into words for the user."""
    return ", and ".join(text for fault, text in FAULT_TEXT.items() if fault in faults)


def bench_driver(device: Device) -> Driver:
    """Return the device if it is gateware with a bench interface, or else raise an InputError."""
    if not (isinstance(device, Driver) and device.facts["build_has_bench"]):
        raise InputError(
            f"device {device.name} has no converters; a bench needs a board, "
            "or `mfbcim virtual-board --bench`"
        )
    return device


def write_guards(driver: Driver, setup: Setup) -> dict[str, int]:
    """Do as `BenchPort.set_guards` does, which needs no laser. Return the limits' registers."""
    held = driver.registers.read("dac_coding", *LIMIT_REGISTERS)
    guards = output_guards(setup, held["dac_coding"], driver.facts)
    if wider := widenings(held, guards):
        warn(f"the limits are wider than those that {driver.name} last held: {', '.join(wider)}")
    driver.registers.write(guards)
    return {register: guards[register] for register in LIMIT_REGISTERS}


def start_capture(
    driver: Driver,
    source: Source,
    span: Span = Span.ALL,
    skip: int = 0,
    probe_trips: int = 0,
    every: int = 1,
    on_scan: bool = False,
) -> None:
    """Begin a capture at the next frame, and do not wait for it.

    The first arguments are those of `BenchPort.capture`. With no `probe_trips`, nothing is driven.
    It keeps one round trip in `every`, and with `on_scan` it waits for a scan to start.
    """
    driver.registers.write(
        {
            "probe_trips": probe_trips,
            "capture_span": span,
            "capture_source": source,
            "capture_skip": skip // driver.build.samples_per_clock,
            "capture_every": every - 1,
            "capture_on_scan": int(on_scan),
            "capture_start": int(probe_trips > 0),
        }
    )


class BenchPort:
    """The host's access to a board's converters.

    Making one disarms the outputs, moves the gateware onto the laser's clock (unless the setup
    says `clock="own"`), and turns the conditioning and the pilots off. `capture` then reads the
    ADC at any time, and the outputs are driven only within `armed`.

    A `setup` that says nothing of the DACs leaves their safe codes alone, until they are armed.
    """

    def __init__(self, driver: Device, setup: Setup, watcher: Watcher = NOBODY) -> None:
        driver = bench_driver(driver)
        self.registers = registers = driver.registers
        self.build, self.name, self._facts = driver.build, driver.name, driver.facts
        self._driver, self._setup, self._watcher = driver, setup, watcher
        self._limits: dict[str, int] = {}  # the setup's, once the board has been given them
        self._has_armed = False  # and has not stood down since
        self._disarm()
        if concerns_outputs(setup):
            self.set_guards()
        if setup.adc_coding is not None:
            registers["adc_coding"] = setup.adc_coding
        self.slot_clocks = self.build.clocks_per_sample
        self._laser_ratio = 1.0  # the laser's clocks in one control clock
        self._own_clock = setup.clock == "own"
        timeout = REGISTERS["laser_timeout"].default
        registers.write({"own_clock": int(self._own_clock), "laser_timeout": timeout})
        registers.write({"slot_clocks": self.slot_clocks, **dict.fromkeys(_CONDITIONING, 0)})
        if self._own_clock:
            driver.pass_clocks(SWITCH_CLOCKS)
        else:
            self._lock_to_laser()
        clocks = max(round(setup.watchdog_seconds * self._control_rate()), _MIN_WATCHDOG)
        registers["watchdog"] = min(clocks, REGISTERS["watchdog"].limits[1])

    def set_guards(self) -> None:
        """Give the DACs the setup's coding, limits and safe codes. Warn if the limits widen."""
        self._limits = write_guards(self._driver, self._setup)

    def _measure_laser(self) -> None:
        """Note the rate of the laser's clock, and raise if it is missing or too fast."""
        laser = self.registers.read("laser_present", "laser_too_fast", "laser_rate")
        if not laser["laser_present"]:
            raise DeviceError(
                f"{self.name}: there is no clock from the laser, or it is under an eighth of the "
                f"board's {self._facts['build_clock_hz'] / 1e6:g} MHz. A loop of cable can be "
                "calibrated with --clock own"
            )
        self._laser_ratio = laser["laser_rate"] * RATE_PRESCALE / RATE_GATE
        if laser["laser_too_fast"]:
            rate = self._laser_ratio * self._facts["build_clock_hz"]
            limit = self._facts["build_laser_hz"]
            seen = f" ({rate / 1e6:.4g} MHz)" if rate > limit else " or unsteady"
            raise DeviceError(
                f"{self.name}: the laser's clock is too fast{seen}, and this bitstream takes up to "
                f"{limit / 1e6:g} MHz. Divide the clock, or build with --max-laser"
            )

    def _lock_to_laser(self) -> None:
        # The count of the laser's rate that is under way may have begun before the laser did.
        self._driver.pass_clocks(2 * RATE_GATE)
        self._measure_laser()
        self.registers["select_laser"] = 1
        self._driver.pass_clocks(SWITCH_CLOCKS)
        if not (self._laser_ratio and self.registers["on_laser"]):
            raise DeviceError(f"{self.name}: the laser's clock does not run steadily")

    def _control_rate(self) -> float:
        """Measure the control clocks in a second of the host's time.

        The watchdog is set from this, and not from the nominal rate, so that it lasts as long on
        a simulator as on a board.
        """
        began, first = time.monotonic(), self.registers["control_clocks"]
        self._driver.pass_clocks(RATE_GATE)
        time.sleep(_RATE_SECONDS)
        clocks = (self.registers["control_clocks"] - first) % 2**32
        return clocks / (time.monotonic() - began)

    def pass_clocks(self, clocks: float) -> None:
        """Wait for so many of the laser's clocks, keeping the watchdog fed."""
        self._driver.pass_clocks(clocks / self._laser_ratio)
        self._watcher.waited(self._driver)

    def pass_trips(self, trips: float) -> None:
        """Wait for so many round trips, keeping the watchdog fed."""
        self.pass_clocks(trips * self.registers["frame_clocks"])

    @property
    def slow(self) -> list[float]:
        """The slow outputs' levels, without their dither."""
        return [self.registers[f"slow_{k}"] / SAMPLE.one for k in range(SLOW_OUTPUTS)]

    def set_slow(self, output: int, level: float) -> None:
        """Put a slow output at this level. If it has a lock, that goes on from there."""
        self.registers[f"set_slow_{output}"] = word(level)

    def pass_seconds(self, seconds: float) -> None:
        """Wait by the host's clock, keeping the watchdog fed."""
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            self._driver.pass_clocks(POLL_CLOCKS)
            self._watcher.waited(self._driver)

    @property
    def pulse_rate_mhz(self) -> float:
        """The rate of slots, as measured against the board's own clock."""
        per_clock = self.build.samples_per_clock / self.slot_clocks
        return self._laser_ratio * self._facts["build_clock_hz"] * per_clock / 1e6

    @property
    def sync_slots(self) -> float:
        """The slots between the last two pulses on `sync_in`, or 0 if there are none."""
        return self.registers["sync_period"] * self.build.samples_per_clock / self.slot_clocks

    def timing(self, slots: int, first_slot: int = 0, **options: Any) -> Timing:
        """Return this build's timing for a round trip of so many slots. Nothing is written."""
        return Timing.of(self._driver, slots, first_slot, **options)

    def set_frame(self, timing: Timing, loop_delay: float, pump_delay: float, sync: bool) -> None:
        """Give the gateware this timing, and wait until it holds.

        The delays are the two DACs', in slots. With `sync`, each frame starts at `sync_in`.
        """
        self.slot_clocks = timing.pace
        self.registers.write(
            {
                "frame_clocks": timing.frame_clocks,
                "slot_clocks": timing.pace,
                "sample_at": timing.sample_at,
                "sync_follow": int(sync),
                "dac_at": timing.mark(loop_delay),
                "pump_dac_at": timing.mark(pump_delay, pump=True),
            }
        )
        self.pass_clocks(FRAMES_TO_SETTLE * timing.frame_clocks)

    def faults(self) -> Fault:
        """Return why the outputs have disarmed themselves since they were last armed."""
        return Fault(self.registers["faults"])

    def check(self) -> None:
        """Raise a DeviceError if a fault has disarmed the outputs."""
        if faults := self.faults():
            raise DeviceError(
                f"{self.name}: {describe(faults)}; the outputs are at their safe codes"
            )

    @contextmanager
    def armed(self) -> Iterator[None]:
        """Drive the outputs within this block, and disarm them however it ends.

        A note first gives their limits. They stay armed only while a lease holds. Every access
        through this connection renews it with a random key, so the watchdog disarms them if this
        host falls silent.
        """
        registers, key = self.registers, 1 + secrets.randbelow(2**32 - 1)
        if not self._limits:
            self.set_guards()
        note(f"arming within these limits: {describe_limits(registers.read(*LIMIT_REGISTERS))}")
        try:
            self._has_armed = True
            registers["lease"] = key
            registers.heartbeat = "keep_alive", key
            registers["arm"] = 1
            self.check()
            yield
        except BaseException:
            # If the link is what failed, the watchdog disarms instead.
            with suppress(DeviceError):
                self.stand_down()
            raise
        self.stand_down()

    def stand_down(self) -> None:
        """Disarm, if this port has armed, and leave the board with the setup's own limits.

        A run narrows them to the modulator's peak, beside which the same setup would seem wider.
        """
        if self._has_armed:
            with uninterrupted():
                self._has_armed = False
                self._disarm()
            self.registers.write(self._limits)

    def _disarm(self) -> None:
        with uninterrupted():
            self.registers.heartbeat = None
            self.registers.write({"arm": 0, "lease": 0})

    def capture(
        self,
        samples: int = CAPTURE_SAMPLES,
        *,
        skip: int = 0,
        spins_only: bool = False,
        probe_trips: int = 0,
        source: Source = Source.SLOTS,
        span: Span = Span.ALL,
    ) -> Floats:
        """Record so many samples, and return them in full scales.

        The record starts `skip` samples after the first spin slot of the next frame. `source`
        chooses what is recorded, which by default is the raw ADC once a slot. `span` chooses
        which slots of each round trip are kept, and `spins_only` is short for `Span.SPINS`.

        With `probe_trips`, the spin slots get the levels in the registers `dac_probe` and
        `pump_dac_probe` for so many round trips. The first round trip of the capture is then the
        last before the probe shows.
        """
        registers = self.registers
        if spins_only:
            span = Span.SPINS
        if not (self._own_clock or registers["on_laser"]):
            if registers.heartbeat:  # the outputs were armed, so losing the laser is a fault
                self.check()
            self._lock_to_laser()  # a job has come between, or the laser was lost for a while
        start_capture(self._driver, source, span, skip, probe_trips)
        # The deadline is in the gateware's clocks, which a simulator runs slowly.
        frame_clocks = registers["frame_clocks"]
        most_clocks_a_sample = self.slot_clocks if span == Span.ALL else frame_clocks
        clocks_left = frame_clocks + (skip + samples) * most_clocks_a_sample
        while registers["captured"] < samples:
            if clocks_left < -POLL_CLOCKS:
                self.check()
                raise DeviceError(f"{self.name}: gave up waiting for a capture")
            self.pass_clocks(POLL_CLOCKS)
            clocks_left -= POLL_CLOCKS
        levels = registers.captured(samples) / SAMPLE.one
        self._watcher.captured(self._driver, Capture(levels, source, span, skip))
        return levels
