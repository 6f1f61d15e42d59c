"""Finds the pulses in a waveform, and follows them if the oscilloscope is not locked to the laser.

Pulses have either sign, but their power repeats once a slot. The phase of that tone says where in
a slot they come, and its drift says how far the true rate is from the stated one. The tone is
measured in short runs of slots, and then averaged over many round trips.
"""

import math
from dataclasses import dataclass

import numpy as np

from .waveform import BLOCK_SAMPLES, Waveform

RATE_TOLERANCE = 0.006  # the share by which the true samples a pulse may differ from those stated
_RUN_SLOTS = 32  # in which such an error turns the tone by a fifth of a turn
_MIN_AVERAGED_SLOTS, _MIN_AVERAGED_TRIPS = 4096, 32
_MIN_RUNS = 32  # a waveform with fewer is taken to keep its phase
# The tone is heard where its average has this many times the power that noise would leave,
_MIN_COHERENCE = 8
_MIN_STRENGTH = 0.02  # and this share of the amplitude that it has at its loudest.
_LOCKED_SAMPLES, _LOCKED_SLOTS = 0.5, 0.08  # pulses that stray by less than either stay in place
# Near the loudest slot, it must also have this share of the strongest within this band of it.
_COMPARED_SLOTS, _MIN_SHARE_OF_STRONGEST, _COMPARED_BAND = 8192, 0.5, 0.3
_MEDIAN_STEP = 13  # samples; a prime, so that it visits every part of a slot
_PADDING = 4  # of the spectrum, so that its peak is not missed between two bins


@dataclass(frozen=True)
class PulseClock:
    """Where each pulse's centre is. Slot 0 has the first pulse whose centre is in the waveform."""

    spacing: float  # samples from pulse to pulse, on average
    slots: np.ndarray  # at these slots,
    offsets: np.ndarray  # the centre is so many samples after slot x spacing
    loudest_slot: int = 0

    @classmethod
    def fixed(cls, spacing: float, offset: float, loudest_slot: int = 0) -> "PulseClock":
        return cls(spacing, np.zeros(1), np.array([offset]), loudest_slot)

    @property
    def is_locked(self) -> bool:
        """Whether every pulse is sampled at the same points."""
        return len(self.slots) == 1 and float(self.spacing).is_integer()

    def centres(self, slots: np.ndarray) -> np.ndarray:
        return slots * self.spacing + np.interp(slots, self.slots, self.offsets)

    def slot_at(self, sample: float) -> float:
        offset = np.interp(sample / self.spacing, self.slots, self.offsets)
        return float(sample - offset) / self.spacing


def _power(waveform: Waveform, start: int, stop: int, spacing: float) -> np.ndarray:
    """Return the power of these samples, smoothed so that even held levels have a tone."""
    reach = math.ceil(spacing / 2) - 1
    smoothing = np.cos(np.pi * np.arange(-reach, reach + 1) / spacing)
    samples = waveform.read(start - reach, min(stop, waveform.length) + reach)
    offset = np.median(samples[::_MEDIAN_STEP])
    return np.convolve(samples - offset, smoothing, "valid") ** 2


def _is_strongest_tone(waveform: Waveform, spacing: float, slot: int) -> bool:
    """Tell the pulses' own tone from those beside it, which the spare slots make."""
    start = max(0, round((slot - _COMPARED_SLOTS / 2) * spacing))
    power = _power(waveform, start, start + round(_COMPARED_SLOTS * spacing), spacing)
    spectrum = np.abs(np.fft.rfft((power - power.mean()) * np.hanning(len(power))))
    errors = np.abs(np.fft.rfftfreq(len(power)) * spacing - 1)
    ours, nearby = spectrum[errors <= RATE_TOLERANCE], spectrum[errors <= _COMPARED_BAND]
    return bool(ours.max(initial=0) >= _MIN_SHARE_OF_STRONGEST * nearby.max())


def _tone(waveform: Waveform, spacing: float, run: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the tone's complex amplitude in each run of samples, and each run's power."""
    turning = np.exp(-2j * np.pi * np.arange(run) / spacing)
    tones, powers = [], []
    size = run * max(1, BLOCK_SAMPLES // run)
    for start in range(0, waveform.length, size):
        power = _power(waveform, start, start + size, spacing)
        runs = np.pad(power, (0, -len(power) % run)).reshape(-1, run)
        starts = start + run * np.arange(len(runs))
        tone = runs @ turning.real + 1j * (runs @ turning.imag)
        tones.append(tone * np.exp(-2j * np.pi * (starts / spacing % 1)))
        powers.append(runs.sum(axis=1))
    return np.concatenate(tones), np.concatenate(powers)


def _moving_sum(values: np.ndarray, width: int) -> np.ndarray:
    """Return the sums of `width` values around each, or of as many as there are near the ends."""
    totals = np.concatenate([[0], np.cumsum(values)])
    first = np.arange(len(values)) - width // 2
    return totals[np.minimum(first + width, len(values))] - totals[np.maximum(first, 0)]


def _turns_a_run(tone: np.ndarray) -> float:
    """Return how fast the tone turns, which is 0 if the stated spacing is the true one."""
    size = 1 << (_PADDING * len(tone)).bit_length()
    rates = np.fft.fftfreq(size)
    heard = np.where(
        np.abs(rates) <= RATE_TOLERANCE * _RUN_SLOTS, np.abs(np.fft.fft(tone, size)), 0
    )
    return float(rates[heard.argmax()])


def _first_centre(offset: float, spacing: float) -> float:
    """Of the centres that are whole slots from `offset`, return the first in the waveform."""
    return (offset + 0.5) % spacing - 0.5


def find_clock(waveform: Waveform, spacing: float, slots: int) -> PulseClock | None:
    """Find pulses about `spacing` samples apart, `slots` to a round trip, or return None."""
    run = round(_RUN_SLOTS * spacing)
    tone, power = _tone(waveform, spacing, run)
    averaged_runs = max(_MIN_AVERAGED_SLOTS, _MIN_AVERAGED_TRIPS * slots) // _RUN_SLOTS
    loudest_slot = int(_moving_sum(power, averaged_runs).argmax() * run / spacing)
    if spacing == 1:
        return PulseClock.fixed(1, 0, loudest_slot)
    samples_a_radian = -spacing / (2 * np.pi)
    usual = _first_centre(float(np.angle(tone.sum())) * samples_a_radian, spacing)
    # With two samples a pulse the tone is at half the sampling rate, where it cannot turn.
    if len(tone) < _MIN_RUNS or spacing == 2:
        return PulseClock.fixed(spacing, usual, loudest_slot)

    runs, rate = np.arange(len(tone)), _turns_a_run(tone)
    averaged = _moving_sum(tone * np.exp(-2j * np.pi * rate * runs), averaged_runs)
    strength, noise = np.abs(averaged), _moving_sum(np.abs(tone) ** 2, averaged_runs)
    heard = (strength**2 > _MIN_COHERENCE * noise) & (strength > _MIN_STRENGTH * strength.max())
    if not heard.any() or not _is_strongest_tone(waveform, spacing, loudest_slot):
        return None
    phases = np.unwrap(np.angle(averaged[heard])) + 2 * np.pi * rate * runs[heard]
    offsets = phases * samples_a_radian
    stays_in_place = np.ptp(offsets) < 2 * max(_LOCKED_SAMPLES, _LOCKED_SLOTS * spacing)
    if stays_in_place and float(spacing).is_integer():
        return PulseClock.fixed(spacing, usual, loudest_slot)

    # These are the pulses' own slots and centres, at the middle of each run.
    places = (runs[heard] + 0.5) * run
    true_spacing = 1 / (1 / spacing + rate / run)
    counted = (places - offsets) / spacing
    offsets = places - counted * true_spacing
    earlier = round((offsets[0] - _first_centre(offsets[0], true_spacing)) / true_spacing)
    return PulseClock(
        true_spacing, counted + earlier, offsets - earlier * true_spacing, loudest_slot
    )
