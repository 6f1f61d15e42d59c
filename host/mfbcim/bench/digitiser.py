"""Reads the raw ADC of a bench that may have no calibration. It never arms the outputs.

It follows the laser's clock and the round-trip sync as they come and go, and it can start a
capture at any slot of the round trip.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..chip.formats import SAMPLE
from ..chip.registers import REGISTERS
from ..chip.registers.bench import (
    CAPTURE_SAMPLES,
    FRAME_BITS,
    RATE_GATE,
    RATE_PRESCALE,
    Source,
    Span,
)
from ..chip.registers.pilots import MAX_SLOT_CLOCKS, has_pilots
from ..devices.driver import Driver
from ..errors import DeviceError, InputError
from ..jobs.calibration import Calibration, Setup
from ..util.validation import check_fields, integer
from .configured import timing_of
from .pilots import PILOT_SLOTS
from .port import FRAMES_TO_SETTLE, POLL_CLOCKS, SWITCH_CLOCKS, Floats, start_capture
from .timing import MIN_FRAME_CLOCKS, Timing

_WINDOW_SLOTS = 256  # stand in for the round trip while its length is unknown
_SLOWEST_LASER = 1 / 8  # of the control clock's rate
_SYNC_WAIT_CLOCKS = 1 << 15
_SYNC_READINGS = 3  # in which two in a row must agree on its period


class NoCaptureError(DeviceError):
    """A capture did not come. A sync that slips can keep a frame from reaching its mark."""


@dataclass(frozen=True)
class Hints:
    """What the user says of the bench."""

    slots: int | None = integer(1, 1 << FRAME_BITS, None)
    slot_clocks: int | None = integer(1, MAX_SLOT_CLOCKS, None)
    spins: int | None = integer(0, 1 << FRAME_BITS, None)
    adc_coding: int | None = integer(*REGISTERS["adc_coding"].limits, None)

    def __post_init__(self) -> None:
        check_fields(self)


@dataclass(frozen=True)
class Shot:
    """When a capture is taken, and which round trips it keeps."""

    every: int = 1  # it keeps one round trip in so many
    on_scan: bool = False  # it begins as a scan of the slow outputs does
    probe_trips: int = 0  # it sends a probe of so many round trips,
    rest_trips: int = 0  # after so many in which an earlier one may fade


AT_ONCE = Shot()


def _expected_timing(driver: Driver, hints: Hints, calibration: Calibration | None) -> Timing:
    build = driver.build
    if calibration:
        timing = timing_of(driver, calibration, hints.spins or build.spins)
    else:
        pilots = PILOT_SLOTS if has_pilots(build) else 0
        timing = Timing.of(driver, _WINDOW_SLOTS, pilots=pilots)
    least, most = build.clocks_per_sample, MAX_SLOT_CLOCKS if has_pilots(build) else 1
    if not least <= (clocks := hints.slot_clocks or timing.pace) <= most:
        raise InputError(f"build {build.name} takes --slot-clocks from {least} to {most}")
    return replace(timing, slots=hints.slots or timing.slots, slot_clocks=clocks)


class Digitiser:
    """Sets the clock and the frame up, and takes captures. Making one stops any run.

    The round trip's length comes from the sync, or else from the hints or the calibration.
    `while_waiting` is called between any two looks at a capture, and may raise to abandon it.
    """

    def __init__(
        self,
        driver: Driver,
        setup: Setup,
        hints: Hints,
        calibration: Calibration | None = None,
        while_waiting: Callable[[], None] = lambda: None,
    ) -> None:
        self._driver, self._while_waiting = driver, while_waiting
        expected = _expected_timing(driver, hints, calibration)
        self._expected = replace(expected, first_slot=setup.first_slot)
        self._length_is_given = bool(calibration or hints.slots)
        self._expects_sync = bool(calibration and calibration.sync)
        self._own_clock = setup.clock == "own"
        self._adc_coding = setup.adc_coding if hints.adc_coding is None else hints.adc_coding
        self._sync_clocks = 0  # the last period that the sync had
        self._clock_ratio = 1.0  # the converters' clocks in one control clock
        self.has_clock = False  # the converters are on the clock that the setup names
        driver.flush()
        self._set_frame()

    @property
    def frame_clocks(self) -> int:
        """A sync tells the round trip's length better than the user can."""
        return self._sync_clocks or self._expected.frame_clocks

    @property
    def frame_samples(self) -> int:
        return self.frame_clocks * self._driver.build.samples_per_clock

    @property
    def frame_seconds(self) -> float:
        return self.frame_clocks / (self._clock_ratio * self._driver.facts["build_clock_hz"])

    @property
    def run_timing(self) -> Timing:
        """The timing that a run would have, with its conditioning and its pilots."""
        timing = self._expected
        if self.frame_clocks == timing.frame_clocks:
            return timing
        beats = max(self.frame_clocks // timing.pace, MIN_FRAME_CLOCKS)
        return replace(timing, slots=beats * self._driver.build.samples_per_clock)

    @property
    def timing(self) -> Timing:
        """The timing of raw samples and plain words, which no conditioning delays."""
        return replace(self.run_timing, equalised=False, emphasised=False)

    @property
    def length_is_known(self) -> bool:
        return self._length_is_given or self._sync_clocks > 0

    @property
    def doubt(self) -> str:
        """What the user should know about the round trip's length, if anything."""
        if not self.length_is_known:
            return (
                "With no sync, the round trip's length is unknown. Give --slots or --calibration."
            )
        if self._length_is_given and self.frame_clocks != self._expected.frame_clocks:
            return f"The sync does not come every {self._expected.slots} slots, as was expected."
        return ""

    def set_length(self, slots: int) -> None:
        """Take this as the length of a round trip that has no sync."""
        self._expected, self._length_is_given = replace(self._expected, slots=slots), True
        self._set_frame()

    def _frame_registers(self) -> dict[str, int]:
        follows_sync = self._expects_sync or self._sync_clocks > 0
        registers = {
            "own_clock": 1 if self._own_clock else 0,
            "spins": 1,
            "frame_clocks": self.frame_clocks,
            "slot_clocks": self._expected.pace,
            "sync_follow": 1 if follows_sync else 0,
        }
        if self._adc_coding is not None:
            registers["adc_coding"] = self._adc_coding
        return registers

    def _set_frame(self) -> None:
        self._driver.registers.write(self._frame_registers())
        self._driver.pass_clocks(FRAMES_TO_SETTLE * self.frame_clocks / self._clock_ratio)

    def follow(self) -> None:
        """Take the laser's clock if it is there, and then the sync's period.

        This is for outputs that are not armed. It also puts back what a reset or a job has changed.
        """
        self._take_clock()
        if self.has_clock:
            self._sync_clocks = self._steady_sync_period() or self._sync_clocks
        wanted = self._frame_registers()
        if self._driver.registers.read(*wanted) != wanted:
            self._set_frame()

    def _take_clock(self) -> None:
        if self._own_clock:
            self.has_clock = True
            return
        registers = self._driver.registers
        laser = registers.read("on_laser", "laser_present", "laser_too_fast", "laser_rate")
        if laser["laser_present"] and not laser["laser_too_fast"] and not laser["on_laser"]:
            registers["select_laser"] = 1
            self._driver.pass_clocks(SWITCH_CLOCKS)
            self._await_sync()
            laser["on_laser"] = registers["on_laser"]
        self.has_clock = bool(laser["on_laser"])
        # The count of the laser's rate is too low if the laser has only just started.
        ratio = max(laser["laser_rate"] * RATE_PRESCALE / RATE_GATE, _SLOWEST_LASER)
        self._clock_ratio = ratio if self.has_clock and laser["laser_rate"] else 1.0

    def _await_sync(self) -> None:
        """A sync may not have shown on the other clock. One that takes longer is followed later."""
        for _ in range(_SYNC_WAIT_CLOCKS // POLL_CLOCKS):
            if self._driver.registers["sync_period"]:
                return
            self._driver.pass_clocks(POLL_CLOCKS)

    def _steady_sync_period(self) -> int:
        """Return it in clocks, or 0. A new one must repeat: it may span a change of clocks."""
        last = self._sync_clocks
        for _ in range(_SYNC_READINGS):
            period = self._driver.registers["sync_period"]
            if period < MIN_FRAME_CLOCKS:
                break
            if period == last:
                return period
            self._driver.pass_clocks(FRAMES_TO_SETTLE * period / self._clock_ratio)
            last = period
        return 0

    def _looks(self, control_clocks: float) -> Iterator[None]:
        """Let so many clocks pass, by the gateware's own count, and yield now and then."""
        registers = self._driver.registers
        last = registers["control_clocks"]
        while control_clocks > 0:
            self._driver.pass_clocks(min(control_clocks, POLL_CLOCKS))
            self._while_waiting()
            yield
            now = registers["control_clocks"]
            control_clocks, last = control_clocks - (now - last) % 2**32, now

    def _take(self, span: Span, count: int, skip: int, trips: float, shot: Shot) -> Floats:
        """Take one capture, which lasts so many round trips from its beginning."""
        driver = self._driver
        for _ in self._looks(shot.rest_trips * self.frame_clocks / self._clock_ratio):
            pass
        trips += 2  # it waits for its mark, and its last round trip may be a part of one
        if shot.on_scan:
            trips += 2 * driver.registers["scan_trips"]
        start_capture(driver, Source.CLOCKS, span, skip, shot.probe_trips, shot.every, shot.on_scan)
        for _ in self._looks(POLL_CLOCKS + trips * self.frame_clocks / _SLOWEST_LASER):
            if driver.registers["captured"] >= count:
                return driver.registers.captured(count) / SAMPLE.one
        raise NoCaptureError(f"{driver.name}: gave up waiting for a capture; check the sync")

    def _record(
        self, span: Span, trip_samples: int, wanted: range, first_slot: int, shot: Shot
    ) -> Floats:
        """Return the `wanted` ones of the samples in `span`, which has so many in a round trip."""
        timing = self.timing
        # The mark announces a slot's last sample, and the capture is to begin at its first.
        mark = timing.sample_at + timing.clocks(first_slot) - (timing.pace - 1)
        self._driver.registers["sample_at"] = mark % self.frame_clocks
        pieces = []
        for skip in wanted[::CAPTURE_SAMPLES]:
            count = min(CAPTURE_SAMPLES, wanted.stop - skip)
            trips = (skip + count) / trip_samples * shot.every
            pieces.append(self._take(span, count, skip, trips, shot))
        return np.concatenate(pieces)

    def samples(
        self, count: int, *, first_slot: int = 0, skip: int = 0, shot: Shot = AT_ONCE
    ) -> Floats:
        """Return so many samples in full scales, from `skip` after the start of `first_slot`.

        On a wide build, both must be whole beats. More samples than the capture's memory holds are
        pieced together from several shots.
        """
        wanted = range(skip, skip + count)
        return self._record(Span.ALL, self.frame_samples, wanted, first_slot, shot)

    def slot_amplitudes(self, slot: int, count: int, shot: Shot = AT_ONCE) -> Floats:
        """Return the mean of one slot's samples, in each of so many round trips."""
        width, pace = self._driver.build.samples_per_clock, self._expected.pace
        # The gateware can keep just the spin slots, in whole beats, and the mark moves those here.
        trip_samples = -(-self._driver.registers["spins"] // width) * width * pace
        samples = self._record(Span.SPINS, trip_samples, range(count * trip_samples), slot, shot)
        return samples.reshape(count, -1, pace)[:, slot % width].mean(axis=1)
