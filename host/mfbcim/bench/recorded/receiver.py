"""Takes a capture's waveform through each stage, a segment at a time."""

import math
import tempfile
import warnings
from collections.abc import Iterator

import numpy as np

from ...errors import InputError, MfbcimWarning
from ...problems.readers.capture.channels import Capture
from ...results.replay import Trips
from ..pilots import PILOT_SLOTS
from ..run.levels import dark_trips
from .alignment import aligned
from .baseline import TrackedBaseline
from .clock import RATE_TOLERANCE, find_clock
from .frame import FoundPilots, Frame, find_bright_slots, find_pilots
from .framing import MAX_SAMPLES_PER_PULSE, Framing
from .sampler import Sampler, bench_sampler, peak_sampler
from .scale import find_scale
from .trials import is_dark, trial_spans, trigger_rises
from .waveform import BLOCK_SAMPLES, Waveform

_MAX_SPARE_SLOTS = 512  # that are tried, for a loop with no cavity
_MAX_GAIN_ERROR = 1.5  # the factor by which the pilots may differ from the calibration's


class Receiver:
    """Gives the round trips in one channel of a capture. `remarks` then says what it found."""

    def __init__(
        self, capture: Capture, channels: list[int], trigger: int | None, framing: Framing
    ) -> None:
        """With several `channels`, the waveform runs along each row and then on to the next."""
        if trigger in channels:
            raise InputError("--trigger and --channel must name different channels")
        self._capture, self._framing, self._calibration = capture, framing, framing.calibration
        self._channels, self._trigger = channels, trigger
        self._remarks: dict[str, str] = {}
        self._scale = None
        if self._calibration:
            head, volts = capture.recording.head[:, channels], capture.column(channels[0]).volts
            coding = self._calibration.setup.adc_coding
            self._scale = find_scale(head, volts, framing.adc_range, coding)
            self._remark("scale", self._scale.description)

    def remarks(self) -> list[str]:
        return list(self._remarks.values())

    def _remark(self, topic: str, remark: str) -> None:
        """Keep the first remark on each topic, so that they are about the first segment."""
        self._remarks.setdefault(topic, remark)

    def round_trips(self) -> Iterator[Trips]:
        """Yield the amplitudes: as g m with a calibration, and else in the capture's own unit."""
        width = len(self._channels)
        wanted = self._channels if self._trigger is None else [*self._channels, self._trigger]
        with tempfile.TemporaryFile() as signal_file, tempfile.TemporaryFile() as trigger_file:
            signal, trigger = Waveform(signal_file), Waveform(trigger_file)
            for values, begins_segment in self._capture.read(wanted):
                if begins_segment:
                    yield from self._segment_trips(signal, trigger if trigger.length else None)
                    signal, trigger = Waveform(signal_file), Waveform(trigger_file)
                samples = values[:, :width].ravel()
                signal.append(self._scale.decoded(samples) if self._scale else samples)
                if self._trigger is not None:
                    trigger.append(values[:, width])
            yield from self._segment_trips(signal, trigger if trigger.length else None)

    def _segment_trips(self, waveform: Waveform, trigger: Waveform | None) -> Iterator[Trips]:
        spins, calibration = self._framing.spins, self._calibration
        sampler = self._sampler(waveform)
        pilots = self._pilots(sampler)
        if self._scale and self._scale.is_assumed and not pilots:
            message = f"{self._scale.description}; if it is not, give --adc-range"
            warnings.warn(message, MfbcimWarning, stacklevel=2)
        slots = pilots.slots if pilots else self._slot_counts()[0]
        first = self._first_slot(sampler, slots, pilots)
        trips = max(0, (sampler.slots - first - spins) // slots + 1)
        if not trips:
            raise InputError(
                f"{waveform.length} samples hold no whole round trip of {spins} spins from slot "
                f"{first} on"
            )
        self._remark("frame", f"{slots} slots a round trip, with the first spin in slot {first}")
        frame = Frame(slots, spins, first, trips)
        spans = self._trial_spans(sampler, frame, trigger, has_pilots=pilots is not None)
        source: Sampler | TrackedBaseline = sampler
        if calibration and pilots:
            source = TrackedBaseline(sampler, slots, spins, calibration)
        unit = calibration.full_scale if calibration else 1
        marks_trials = trigger is not None or len(spans) > 1
        step = max(1, BLOCK_SAMPLES // (slots * len(sampler.points)))
        # The round trips between trials are gone through too, for the baseline to follow them.
        for start in range(0, spans[-1].stop, step):
            block = frame.read(source.amplitudes, range(start, min(start + step, trips)))
            for span in spans:
                part = block[max(span.start - start, 0) : max(span.stop - start, 0), :spins]
                if len(part):
                    begins_span = span.start >= start
                    yield Trips(
                        part * unit,
                        begins_segment=begins_span and span is spans[0],
                        begins_trial=begins_span and marks_trials,
                    )

    def _slot_counts(self) -> range:
        """Return the slots that a round trip may have, which only a cavity or an option fixes."""
        framing, calibration = self._framing, self._calibration
        if framing.slots or not calibration:
            slots = framing.slots or framing.spins
        elif calibration.has_cavity:
            slots = calibration.slots
        elif calibration.pilots:
            return range(framing.spins + PILOT_SLOTS, framing.spins + _MAX_SPARE_SLOTS)
        else:
            raise InputError("a loop with no cavity has no length of its own; give --slots")
        return range(slots, slots + 1)

    def _spacing(self) -> float:
        """Return the samples a pulse. A capture with no times is taken to be the ADC's own."""
        calibration = self._calibration
        if self._framing.samples_per_pulse or not calibration:
            return self._framing.samples_per_pulse or 1
        timebase = self._capture.timebase()
        if timebase and calibration.pulse_rate_mhz:
            timed = 1 / (calibration.pulse_rate_mhz * 1e6 * timebase[1])
            if math.isclose(timed, round(timed), rel_tol=RATE_TOLERANCE / 2):
                timed = round(timed)
            if timed != 1 and not 2 <= timed <= MAX_SAMPLES_PER_PULSE:
                raise InputError(
                    f"its times and the calibration's {calibration.pulse_rate_mhz:g} MHz give "
                    f"{timed:.4g} samples a pulse; if that is wrong, give --samples-per-pulse"
                )
            return timed
        return calibration.conditioning.slot_clocks or 1

    def _sampler(self, waveform: Waveform) -> Sampler:
        spacing = self._spacing()
        if waveform.length < self._framing.spins * spacing:
            raise InputError(
                f"{waveform.length} samples hold no whole round trip, at {spacing:.6g} a pulse"
            )
        clock = find_clock(waveform, spacing, self._slot_counts()[0])
        if clock is None:
            raise InputError(
                f"no pulses come every {spacing:.6g} samples; give --samples-per-pulse to within "
                f"{RATE_TOLERANCE:.1%}"
            )
        centre = clock.centres(np.zeros(1))[0]
        found = f"{clock.spacing:.7g} samples a pulse, the first at sample {centre:.1f}"
        self._remark("clock", "1 sample a pulse" if spacing == 1 else found)
        if self._calibration is None:
            return peak_sampler(waveform, clock, self._to_level)
        conditioning = self._calibration.conditioning
        sampler = bench_sampler(waveform, clock, self._to_level, conditioning)
        return aligned(sampler, conditioning, self._slot_counts())

    def _to_level(self, numbers: np.ndarray) -> np.ndarray:
        """Take the offsets away. With a calibration, give shares of the ADC's full scale."""
        numbers = numbers - (self._framing.offset or 0)
        if self._calibration and self._scale:
            return numbers / self._scale.full_scale - self._calibration.adc_offset
        return numbers

    def _pilots(self, sampler: Sampler) -> FoundPilots | None:
        """Find the pilots if the calibration has them, and check the scale by their amplitude."""
        if not (self._calibration and self._calibration.pilots):
            return None
        spins, most_slots = self._framing.spins, self._slot_counts()[-1]
        if spins + PILOT_SLOTS > most_slots:
            raise InputError(
                f"{spins} spins and {PILOT_SLOTS} pilots do not fit {most_slots} slots"
            )
        found = find_pilots(sampler, self._slot_counts())
        if found is None:
            message = "the calibration's pilots are not in the capture"
            if self._framing.first_slot is None or len(self._slot_counts()) > 1:
                raise InputError(
                    f"{message}. Check --channel and --samples-per-pulse, or give --slots and "
                    "--first-slot"
                )
            warnings.warn(f"{message}, so the offset is not followed", MfbcimWarning, stacklevel=2)
            return None
        self._check_gain(found.amplitude / (self._calibration.pilots.gain or found.amplitude))
        return found

    def _check_gain(self, gain: float) -> None:
        assert self._scale is not None
        message = f"the pilots have {gain:.0%} of the calibration's amplitude"
        self._remark("pilots", message)
        if 1 / _MAX_GAIN_ERROR < gain < _MAX_GAIN_ERROR:
            return
        if self._framing.adc_range is not None:
            warnings.warn(f"{message}; check --adc-range", MfbcimWarning, stacklevel=2)
            return
        raise InputError(
            f"{message}, if {self._scale.description}. Give the ADC's full scale with --adc-range; "
            f"the pilots suggest {gain * self._scale.adc_range:.3g}"
        )

    def _first_slot(self, sampler: Sampler, slots: int, pilots: FoundPilots | None) -> int:
        spins, given = self._framing.spins, self._framing.first_slot
        by_pilots = (pilots.first - spins) % slots if pilots else None
        if given is not None and by_pilots not in (None, given % slots):
            raise InputError(
                f"the pilots put the first of {spins} spins in slot {by_pilots}, not in {given}; "
                "leave --first-slot out"
            )
        if given is not None:
            return given
        if by_pilots is not None:
            return by_pilots
        if slots == spins:
            return 0
        first = find_bright_slots(sampler, slots, spins)
        if first is None:
            raise InputError(
                f"no {spins} slots in a row stand out from the other {slots - spins}; say where "
                "the spins begin with --first-slot"
            )
        return first

    def _trial_spans(
        self, sampler: Sampler, frame: Frame, trigger: Waveform | None, has_pilots: bool
    ) -> list[range]:
        """Return each trial's round trips, counted from the frame's first."""

        def nearest_trip(sample: float) -> int:
            return round((sampler.clock.slot_at(sample) - frame.first) / frame.slots)

        earliest, length = 0, self._framing.round_trips
        if self._framing.start is not None:
            timebase = self._capture.timebase()
            if timebase is None:
                raise InputError("it has no times for --start; give --first-slot")
            earliest = nearest_trip((self._framing.start - timebase[0]) / timebase[1])
        if trigger is not None:
            starts = [t for t in map(nearest_trip, trigger_rises(trigger)) if t >= earliest]
            spans = trial_spans(starts, frame.trips, length, dark_trips=None)
            # The pin also rises when a run looks at its pilots, before its first trial.
            while has_pilots and len(spans) > 1 and is_dark(sampler, frame, spans[0]):
                self._remark("dark", "a trigger with no light after it is passed over")
                del spans[0]
        elif self._calibration:
            spans = trial_spans([earliest], frame.trips, length, dark_trips(self._calibration))
        else:
            spans = trial_spans([earliest], frame.trips, round_trips=None, dark_trips=None)
        if not spans:
            raise InputError("no trial starts within it; check --start and --trigger")
        if trigger is None and self._framing.start is None:
            self._remark(
                "trials", "a trial is taken to start at once, with no --trigger or --start"
            )
        else:
            self._remark("trials", f"{spans[0].start} round trips before the first trial")
        return spans
