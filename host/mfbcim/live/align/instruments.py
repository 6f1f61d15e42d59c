"""What an experimenter tunes by. Each instrument measures a `ManualBench`, and gives its view."""

import math
from collections import deque
from collections.abc import Iterable
from itertools import count
from time import monotonic
from typing import Any

import numpy as np

from ...bench.by_hand import RING_DOWN_TRIPS, ManualBench
from ...bench.by_hand.fits import fit_fringe, fit_ring_down
from ...bench.port import Floats
from ...chip.formats import SAMPLE
from ..display import Display, usual_round_trips
from .controls import Controls
from .words import slot_marks

View = dict[str, Any]

_DIGITS = 5  # an average can show less than the ADC's last place
_PULSE_ROW = 2  # of a capture with a pulse: by then it has come back, whatever the loop's delay
_LIFETIMES = 5  # that a ring-down should span, at least
_RING_DOWN_TRIPS = (32, 16384)  # the least and the most
_SPECTRUM_POINTS = 1024
_FLOOR = 1e-3 / SAMPLE.one  # the least amplitude that a spectrum shows
_TREND_POINTS = 600
_serial_numbers = count()  # a page redraws a view only if its number is new


def _listed(values: Floats | None, digits: int = _DIGITS) -> list[float | None]:
    """JSON has no NaN."""
    return [] if values is None else [None if np.isnan(x) else x for x in values.round(digits)]


class Average:
    """The mean of the latest few arrays. It starts again when they are of something else."""

    def __init__(self) -> None:
        self._latest: deque[Floats] = deque()
        self._subject: object = None

    def __len__(self) -> int:
        return len(self._latest)

    def of(self, arrays: Iterable[Floats], most: int, subject: object) -> Floats:
        if subject != self._subject:
            self._latest.clear()
        self._latest, self._subject = deque([*self._latest, *arrays], most), subject
        return np.mean(self._latest, axis=0)


class Instrument:
    def __init__(self, bench: ManualBench, controls: Controls) -> None:
        self._bench, self._controls, self._average = bench, controls, Average()

    def _averaged(self, arrays: Iterable[Floats], *subject: object) -> Floats:
        """Nothing is averaged across a change of the drive, or of anything in `subject`."""
        subject = self._bench.armed, self._bench.driving, self._bench.slots, *subject
        return self._average.of(arrays, self._controls["average"], subject)

    def _view(self, **parts: Any) -> View:
        return {"serial": next(_serial_numbers), "averaged": len(self._average), **parts}


class Trace(Instrument):
    """One round trip and the waterfall, as on the page that only reads."""

    def show(self, display: Display) -> float:
        """Return the samples' mean."""
        bench = self._bench
        trips = usual_round_trips(bench.slots * bench.slot_samples)
        if bench.armed and bench.driving.pulse:
            rows = bench.capture_round_trips(max(trips, _PULSE_ROW + 1), pulse=True)
            alike = rows[[_PULSE_ROW]]
        else:
            alike = rows = bench.capture_round_trips(trips)
        trace = self._averaged(alike, rows.shape)
        display.show_round_trips(rows, bench.slot_samples, slot_marks(bench.driving), trace)
        return float(rows.mean())


class _SlotInstrument(Instrument):
    """It follows the watched slot, or else the one in which it last found light."""

    def __init__(self, bench: ManualBench, controls: Controls) -> None:
        super().__init__(bench, controls)
        self._found: int | None = None
        self._found_for: object = None

    @property
    def _driven_slots(self) -> object:
        drive = self._bench.driving
        return self._bench.slots, list(drive.pulse), list(drive.steady)

    @property
    def slot(self) -> int | None:
        """None if the bench is to look for the light."""
        if self._controls.watched_slot is not None:
            return self._controls.watched_slot
        return self._found if self._found_for == self._driven_slots else None

    def _note_light(self, slot: int, was_seen: bool) -> None:
        is_a_find = was_seen and self._controls.watched_slot is None
        self._found, self._found_for = (slot if is_a_find else None), self._driven_slots


class RingDownView(_SlotInstrument):
    """The ring-down is made as long as its loss needs."""

    _trips = RING_DOWN_TRIPS

    def measure(self) -> View | None:
        bench = self._bench
        if not (bench.armed and bench.driving.pulse):
            return None
        ring = bench.ring_down(self.slot, round_trips=self._trips)
        amplitudes = self._averaged([ring.amplitudes], ring.slot, self._trips)
        ring = fit_ring_down(ring.slot, ring.round_trips, amplitudes, bench.driving.pulse_trips)
        self._note_light(ring.slot, was_seen=ring.loss is not None)
        if ring.loss is not None:
            self._suit_length(ring.loss)
        return self._view(
            slot=ring.slot,
            round_trips=ring.round_trips.tolist(),
            amplitudes=_listed(ring.amplitudes),
            fitted=_listed(ring.fitted),
            loss=ring.loss,
            loss_error=ring.loss_error,
        )

    def _suit_length(self, loss: float) -> None:
        """The two thresholds are far apart, so that noise does not make it go back and forth."""
        least, most = _RING_DOWN_TRIPS
        if self._trips * loss < _LIFETIMES:
            self._trips = min(2 * self._trips, most)
        elif self._trips * loss > 3 * _LIFETIMES:
            self._trips = max(self._trips // 2, least)


class FringeView(_SlotInstrument):
    def measure(self) -> View | None:
        bench = self._bench
        if not (bench.armed and bench.driving.ramps):
            return None
        shot = bench.fringe(self.slot)
        amplitudes = self._averaged([shot.amplitudes], shot.slot)
        fringe = fit_fringe(shot.slot, shot.output, shot.levels, amplitudes, shot.outward)
        self._note_light(fringe.slot, was_seen=fringe.swing is not None)
        return self._view(
            slot=fringe.slot,
            output=fringe.output,
            levels=_listed(fringe.levels),
            amplitudes=_listed(fringe.amplitudes),
            outward=fringe.outward,
            fitted=_listed(fringe.fitted),
            swing=fringe.swing,
            period=fringe.period,
        )


def power_spectrum(samples: Floats) -> Floats:
    """Return it from the first frequency above 0. A sine of full scale has a power of 1."""
    window = np.hanning(len(samples))
    amplitudes = np.abs(np.fft.rfft((samples - samples.mean()) * window)) * 2 / window.sum()
    return amplitudes[1:] ** 2


class Spectrum(Instrument):
    """Of every sample, or of one slot from round trip to round trip, where slow noise shows."""

    def measure(self, slot: int) -> View:
        bench, every = self._bench, self._controls["spectrum_every"]
        if every:
            samples = bench.capture_slot(slot, _SPECTRUM_POINTS, every=every)
            seconds_apart = bench.round_trip_seconds * every
        else:
            samples = bench.capture(_SPECTRUM_POINTS)
            seconds_apart = bench.round_trip_seconds / (bench.slots * bench.slot_samples)
        followed = slot if every else None
        power = self._averaged([power_spectrum(samples)], every, followed)
        return self._view(
            slot=followed,
            step_hz=1 / (seconds_apart * len(samples)),
            decibels=_listed(10 * np.log10(power + _FLOOR**2), digits=1),
        )


class Trend:
    """The ADC's mean and the fitted loss, as time goes by."""

    def __init__(self) -> None:
        self._began = monotonic()
        self._rows: deque[list[float | None]] = deque(maxlen=_TREND_POINTS)

    def extended(self, mean: float, loss: float | None) -> list[list[float | None]]:
        row = monotonic() - self._began, mean, math.nan if loss is None else loss
        self._rows.append(_listed(np.array(row), digits=_DIGITS + 1))
        return list(self._rows)
