"""Drives a bench by hand, for aligning it. It needs no calibration.

`ManualBench` is the interface, and `Machine.by_hand` opens one. Its parts are:

    drive.py     what the outputs are asked to do, and the checks against the limits
    senders.py   the registers that make the gateware do that
    finding.py   where the light comes back, and how long a round trip is
    fits.py      the ring-down's loss, and the fringe's swing and period
"""

import math
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...chip.formats import SAMPLE
from ...chip.registers import REGISTERS
from ...chip.registers.bench import CAPTURE_SAMPLES, Fault, level_of
from ...chip.registers.pilots import SCAN_STEP, SLOW_OUTPUTS
from ...devices.device import Device
from ...errors import DeviceError, InputError
from ...jobs.calibration import Calibration, Setup
from ...util.validation import as_number, within
from ..digitiser import AT_ONCE, Digitiser, Hints, Shot
from ..outputs import concerns_outputs, word
from ..port import POLL_CLOCKS, BenchPort, Floats, bench_driver, describe, write_guards
from ..timing import MIN_FRAME_CLOCKS
from ..watcher import NOBODY, Watcher
from .drive import Drive, by_number, checked, whole_number
from .finding import echo_spacing, first_bright
from .fits import Fringe, RingDown, fit_fringe, fit_ring_down
from .senders import driven_arc, sender_for

RING_DOWN_TRIPS = 128  # by default
_MAX_EVERY = REGISTERS["capture_every"].limits[1] + 1
_MAX_SAMPLES = 1 << 22  # that may be pieced together
_MAX_SHOTS = 1 << 16
_POINTS = 512  # in a ring-down or a fringe, at most
_MIN_DECAY_TRIPS = 16
_FINDING_SHOTS = 4  # that are averaged to find a pulse
_FINDING_TRIPS = 7  # across a ramp, to find steady light at whatever phase it shows
_FADE_TRIPS = 100  # of the longest round trip that one capture can measure


class Outputs(NamedTuple):
    """What the pins show at one moment, which falls in any slot."""

    armed: bool
    feedback: float  # these three are levels
    pump: float
    slow: tuple[float, ...]
    feedback_code: int
    pump_code: int
    coding: int  # a level's word XOR this is its code


class ManualBench:
    """A bench whose outputs are set by hand. It starts disarmed, and disarms as its block ends.

    Levels are shares of a DAC's full scale, and amplitudes of the ADC's. With a calibration, a slot
    has the same number at the DAC and the ADC. Without one, light comes back later by the loop's
    delay.

    Each call renews the lease. While armed, pause with `wait`, since any silence longer than the
    setup's `watchdog_seconds` is a fault. A fault disarms, and the next call raises a DeviceError.
    """

    def __init__(
        self,
        device: Device,
        setup: Setup,
        hints: Hints,
        calibration: Calibration | None = None,
        watcher: Watcher = NOBODY,
    ) -> None:
        self._driver = driver = bench_driver(device)
        self._watcher, self._is_open = watcher, True
        self._arming: ExitStack | None = None
        self._delay = calibration.delays[0] if calibration else 0.0
        self._rest_trips = calibration.dark_trips if calibration else RING_DOWN_TRIPS
        self._drive = Drive.at_rest(setup, calibration.dac_offset if calibration else 0.0)
        self._sender = sender_for(driver.registers, driver.build, self._delay)
        # Slow outputs that the build cannot move are held at their safe level by their limits.
        self.setup = setup if self._sender.has_slow_outputs else replace(setup, locks="off")
        self._digitiser = Digitiser(driver, self.setup, hints, calibration, self._keep_watch)
        if concerns_outputs(setup):  # or else the safe codes are left alone, until it is armed
            write_guards(driver, self.setup)
        self._follow()

    def __enter__(self) -> "ManualBench":
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        try:
            if kind is None and self.armed:
                self._check_interlock()  # a fault must not pass unheard
        finally:
            # If the link is what failed, the watchdog disarms instead.
            with suppress(DeviceError):
                self.disarm()
            self._is_open = False

    @property
    def armed(self) -> bool:
        """Whether `arm` has been called, and neither `disarm` nor a fault has been seen since."""
        return self._arming is not None

    @property
    def driving(self) -> Drive:
        """The arguments of `drive` that are in force, as attributes."""
        return self._drive

    @property
    def slots(self) -> int:
        """The slots in a round trip. While that is unknown, 256 stand in for it."""
        return self._digitiser.timing.slots

    @property
    def slot_samples(self) -> int:
        """The ADC's samples in a slot."""
        return self._digitiser.timing.pace

    @property
    def round_trip_seconds(self) -> float:
        """The time of a round trip, as measured against the board's own clock."""
        return self._digitiser.frame_seconds

    @property
    def cautions(self) -> list[str]:
        """Sentences on what is unknown of this bench, or impossible on this build."""
        cautions = [self._digitiser.doubt] if self._digitiser.doubt else []
        if self._sender.limitation:
            cautions.append(f"{self._sender.limitation}.")
        elif self.setup.locks == "off":
            cautions.append("The setup has its locks off, so the slow outputs cannot move.")
        return cautions

    def arm(self) -> None:
        """Begin to drive the outputs, within the setup's limits. A note first gives those."""
        self._refresh()
        if self.armed:
            return
        port = BenchPort(self._driver, self.setup)
        self._follow()
        timing, clocks = self._digitiser.timing, self._digitiser.frame_clocks
        if timing.frame_clocks != clocks:
            raise DeviceError(
                f"{port.name}: the sync comes every {clocks} clocks, which is no round trip of "
                f"{MIN_FRAME_CLOCKS} or more whole slots of {timing.pace} clocks"
            )
        self._sender.send(self._drive, timing, last=None)
        with ExitStack() as arming:
            arming.enter_context(port.armed())
            self._arming = arming.pop_all()

    def disarm(self) -> None:
        """Return every output to its safe code. What `drive` has set is kept for the next `arm`."""
        arming, self._arming = self._arming, None
        if arming:
            arming.close()

    def drive(
        self,
        *,
        pulse: Mapping[int, float] | None = None,
        pulse_trips: int | None = None,
        steady: Mapping[int, float] | None = None,
        bias: float | None = None,
        pump: float | None = None,
        slow: Mapping[int, float | tuple[float, float]] | None = None,
        ramp_trips: int | None = None,
    ) -> None:
        """Change what the outputs do while they are armed. What is not named stays as it is.

        Args:
            pulse: The test pulse's level in each of its slots. It is sent only by `ring_down`, and
                by a capture that asks for it. `{}` is none.
            pulse_trips: The round trips for which that pulse is driven. At first it is 1.
            steady: A level for each of some other slots, sent in every round trip. `{}` is none.
            bias: A level that is added in every slot. At first it is the calibration's null, or 0.
            pump: The pump's level in every slot. At first it is the setup's `pump_off`.
            slow: For each slow output that is to change, a level, or the two ends of a ramp that
                goes back and forth. At first each is at the setup's `slow_safe`.
            ramp_trips: The round trips in which a ramp goes one way. At first it is 2,048.

        Raises:
            InputError: A level is beyond its limits, or the build cannot send this. Nothing is set.
        """
        self._refresh()
        changes: dict[str, Any] = {
            "pulse": pulse,
            "pulse_trips": pulse_trips,
            "steady": steady,
            "bias": bias,
            "pump": pump,
            "ramp_trips": ramp_trips,
        }
        if slow is not None:
            given = by_number("slow", slow, "slow output", SLOW_OUTPUTS)
            changes["slow"] = tuple(given.get(k, now) for k, now in enumerate(self._drive.slow))
        changes = {name: value for name, value in changes.items() if value is not None}
        last, self._drive = self._drive, self._checked(replace(self._drive, **changes))
        if self.armed and self._drive != last:
            self._sender.send(self._drive, self._digitiser.timing, last)

    def wait(self, seconds: float) -> None:
        """Pause, and keep the lease meanwhile."""
        end = time.monotonic() + within("seconds", as_number("seconds", seconds), 0, math.inf)
        self._refresh()
        while time.monotonic() < end:
            self._driver.pass_clocks(POLL_CLOCKS)
            self._keep_watch()

    def outputs(self) -> Outputs:
        """Read back what is on the output pins."""
        self._refresh()
        slow = [f"slow_{k}_code" for k in range(SLOW_OUTPUTS)]
        read = self._driver.registers.read(
            "armed", "dac_coding", "dac_code", "pump_dac_code", *slow
        )
        coding = read["dac_coding"]
        return Outputs(
            armed=bool(read["armed"]),
            feedback=level_of(read["dac_code"], coding) / SAMPLE.one,
            pump=level_of(read["pump_dac_code"], coding) / SAMPLE.one,
            # A slow output's code is its pin's duty, which is offset binary.
            slow=tuple(level_of(read[name], SAMPLE.one) / SAMPLE.one for name in slow),
            feedback_code=read["dac_code"],
            pump_code=read["pump_dac_code"],
            coding=coding,
        )

    def capture(self, samples: int = CAPTURE_SAMPLES) -> Floats:
        """Return up to 2,048 of the ADC's raw samples in a row, from the start of slot 0."""
        samples = whole_number("samples", samples, 1, CAPTURE_SAMPLES)
        self._prepare_capture()
        return self._digitiser.samples(samples)

    def capture_round_trips(self, count: int, *, pulse: bool = False) -> Floats:
        """Return the raw samples of so many round trips, as [round trip, sample].

        With `pulse`, the test pulse is sent, and the first row is the last from before it. Over
        2,048 samples are pieced together from several captures, each with a pulse of its own.
        """
        self._prepare_capture()
        count = whole_number("count", count, 1, _MAX_SAMPLES // self._digitiser.frame_samples)
        shot = self._pulse_shot() if pulse else AT_ONCE
        first_slot = self._leaving_slot() if pulse else 0
        rows = self._round_trips(count, first_slot, shot)
        return np.roll(rows, first_slot * self.slot_samples, axis=1)

    def capture_slot(self, slot: int, count: int, *, every: int = 1) -> Floats:
        """Return the mean of one slot's samples, in `count` round trips that are `every` apart."""
        self._prepare_capture()
        count = whole_number("count", count, 1, CAPTURE_SAMPLES)
        shot = Shot(every=whole_number("every", every, 1, _MAX_EVERY))
        return self._digitiser.slot_amplitudes(self._slot(slot), count, shot)

    def ring_down(
        self, slot: int | None = None, *, round_trips: int = RING_DOWN_TRIPS, shots: int = 1
    ) -> RingDown:
        """Send the test pulse, follow one slot for so many round trips after it, and fit the loss.

        By default the slot is the first in which the pulse is seen to come back. So many `shots`
        are averaged. If the round trip's length is unknown, it is first measured from the echoes.
        """
        trips = whole_number("round_trips", round_trips, _MIN_DECAY_TRIPS, _MAX_EVERY)
        shots = whole_number("shots", shots, 1, _MAX_SHOTS)
        self._prepare_capture()
        if not self._digitiser.length_is_known:
            self._measure_length()
        self._rest_trips = trips
        slot = self._find_pulse() if slot is None else self._slot(slot)
        pulse_trips = self._drive.pulse_trips
        kept = range(0, pulse_trips + trips, math.ceil((pulse_trips + trips) / _POINTS))
        amplitudes = self._mean_of(shots, slot, kept, self._pulse_shot())
        return fit_ring_down(slot, np.array(kept, float), amplitudes, pulse_trips)

    def fringe(self, slot: int | None = None, *, shots: int = 1) -> Fringe:
        """Follow one slot through a ramp, out and back, and fit a sine to it.

        The levels are those of the first slow output that ramps. By default the slot is the first
        in which steady light is seen. So many `shots` are averaged.
        """
        shots = whole_number("shots", shots, 1, _MAX_SHOTS)
        self._prepare_capture()
        if not (self.armed and self._drive.ramps):
            raise InputError("a fringe needs armed outputs, and a ramp on a slow output")
        slot = self._find_steady_light() if slot is None else self._slot(slot)
        (output, ramp), trips = min(self._drive.ramps.items()), self._drive.ramp_trips
        kept = range(0, 2 * trips, math.ceil(2 * trips / _POINTS))
        amplitudes = self._mean_of(shots, slot, kept, Shot(on_scan=True))
        steps = trips - np.abs(trips - np.array(kept, float))
        levels = word(ramp.start) / SAMPLE.one + steps * ramp.step(trips) / SCAN_STEP.one
        return fit_fringe(slot, output, levels, amplitudes, outward=trips // kept.step + 1)

    def _checked(self, drive: Drive) -> Drive:
        if not self._sender.has_slow_outputs and drive.slow != self._drive.slow:
            raise InputError(self._sender.limitation)
        drive = checked(drive, self.setup, self.slots)
        self._sender.check(drive, self.slots)
        return drive

    def _slot(self, slot: int) -> int:
        return whole_number("slot", slot, 0, self.slots - 1)

    def _follow(self) -> None:
        self._digitiser.follow()
        self._drop_what_does_not_fit()

    def _drop_what_does_not_fit(self) -> None:
        """A round trip that proves to have another length may lack the slots that were chosen."""
        try:
            self._checked(self._drive)
        except InputError:
            self._drive = replace(self._drive, pulse={}, steady={})

    def _check_interlock(self) -> None:
        state = self._driver.registers.read("armed", "faults")
        if not state["armed"]:
            self.disarm()
            cause = describe(Fault(state["faults"])) or "a reset or another job disarmed the board"
            raise DeviceError(f"{self._driver.name}: {cause}; the outputs are at their safe codes")

    def _refresh(self) -> None:
        """Begin a call. Armed, it looks for a fault, and disarmed it follows the clock and sync."""
        if not self._is_open:
            raise InputError("this bench's `with` block has ended")
        if self.armed:
            self._check_interlock()
        else:
            self._follow()

    def _keep_watch(self) -> None:
        if self.armed:
            self._check_interlock()
        self._watcher.waited(self._driver)

    def _prepare_capture(self) -> None:
        self._refresh()
        if not self._digitiser.has_clock:
            raise DeviceError(
                f"{self._driver.name}: there is no steady clock from the laser. A loop of cable "
                "can run on the board's, with --clock own"
            )

    def _pulse_shot(self) -> Shot:
        if not (self.armed and self._drive.pulse):
            raise InputError("this needs armed outputs, and a test pulse")
        return Shot(probe_trips=self._drive.pulse_trips, rest_trips=self._rest_trips)

    def _leaving_slot(self) -> int:
        """Return the slot that the ADC sees just as the driven ones begin to leave the DAC.

        A probe starts with its capture. From this slot, it therefore leaves a round trip later.
        """
        width = self._driver.build.samples_per_clock
        first, _ = driven_arc(self._drive, self.slots)
        return math.ceil((first - int(self._delay)) / width) * width % self.slots

    def _round_trips(self, count: int, first_slot: int, shot: Shot) -> Floats:
        samples = count * self._digitiser.frame_samples
        return self._digitiser.samples(samples, first_slot=first_slot, shot=shot).reshape(count, -1)

    def _by_slot(self, samples: Floats) -> Floats:
        return samples.reshape(*samples.shape[:-1], -1, self.slot_samples).mean(axis=-1)

    def _mean_of(self, shots: int, slot: int, kept: range, shot: Shot) -> Floats:
        shot = replace(shot, every=kept.step)
        captures = (self._digitiser.slot_amplitudes(slot, len(kept), shot) for _ in range(shots))
        return sum(captures, np.zeros(len(kept))) / shots

    def _bright_slot(self, signal: Floats, otherwise: int) -> int:
        """`signal` has a column for each slot, from the leaving one."""
        column = first_bright(signal)
        return otherwise if column is None else (self._leaving_slot() + column) % self.slots

    def _find_pulse(self) -> int:
        """Compare the round trip before the pulse with two after it, since it may come late."""
        shot = replace(self._pulse_shot(), every=self._drive.pulse_trips)
        shots = [self._round_trips(3, self._leaving_slot(), shot) for _ in range(_FINDING_SHOTS)]
        rows = self._by_slot(np.mean(shots, axis=0))
        return self._bright_slot(rows[1:] - rows[0], otherwise=min(self._drive.pulse))

    def _find_steady_light(self) -> int:
        every = min(self._drive.ramp_trips // _FINDING_TRIPS, _MAX_EVERY)
        rows = self._by_slot(self._round_trips(_FINDING_TRIPS, self._leaving_slot(), Shot(every)))
        light = rows - np.median(rows, axis=1, keepdims=True)
        return self._bright_slot(light, otherwise=min(self._drive.steady, default=0))

    def _measure_length(self) -> None:
        """Time the echoes of one pulse, and take their spacing as the round trip's length."""
        digitiser, shot = self._digitiser, self._pulse_shot()
        if len(self._drive.pulse) > 1 or self._drive.steady:
            raise InputError(
                "with no sync, the round trip's length is measured from a pulse in one slot, with "
                "no steady pattern. Or give --slots"
            )
        rest_trips = _FADE_TRIPS * CAPTURE_SAMPLES // digitiser.frame_samples
        samples = digitiser.samples(
            CAPTURE_SAMPLES // self.slot_samples * self.slot_samples,
            first_slot=self._leaving_slot(),
            skip=digitiser.frame_samples,  # the round trip before the pulse
            shot=replace(shot, probe_trips=1, rest_trips=rest_trips),
        )
        slots = echo_spacing(self._by_slot(samples))
        if slots is None:
            raise InputError(
                f"the pulse does not come round twice within {CAPTURE_SAMPLES:,} samples, so the "
                "round trip's length is unknown. Make it stronger, or give --slots"
            )
        digitiser.set_length(slots)
        self._drop_what_does_not_fit()
        self._sender.send(self._drive, digitiser.timing, last=None)
