"""Captures from a bench, one after another. It sets the clock and the frame, and never arms."""

import time
from contextlib import suppress
from typing import NoReturn

from ..bench.digitiser import Digitiser, Hints, NoCaptureError
from ..chip.registers.bench import CAPTURE_SAMPLES
from ..devices.driver import Driver
from ..jobs.calibration import Calibration, Setup
from .display import Display, Frame, usual_round_trips
from .feed import Feed
from .status import Status

_MAX_SAMPLES = 8 * CAPTURE_SAMPLES


class Scope:
    def __init__(
        self, driver: Driver, feed: Feed, hints: Hints, calibration: Calibration | None = None
    ) -> None:
        self._driver, self._feed, self._display = driver, feed, Display(feed)
        setup = calibration.setup if calibration else Setup()
        self._digitiser = Digitiser(driver, setup, hints, calibration)
        self._spins = hints.spins
        self._delay = calibration.delays[0] if calibration else 0

    def _frame(self) -> Frame:
        """Lay the round trip out as a run would, if its length is known."""
        timing, spins = self._digitiser.run_timing, 0
        if self._digitiser.length_is_known:
            spins = timing.most_spins(self._delay) if self._spins is None else self._spins
        pilots = timing.pilots if spins else 0
        return Frame(self._digitiser.frame_samples, timing.pace, spins, pilots)

    def step(self) -> None:
        """Show the status and one capture. If none comes, the lamps say why."""
        self._digitiser.follow()
        self._display.show_status(Status(self._driver))
        frame, note = self._frame(), self._digitiser.doubt
        if frame.samples > _MAX_SAMPLES:
            note += f" Only the first {_MAX_SAMPLES:,} samples of each round trip are shown."
        self._feed.post(note=note.strip())
        trips = usual_round_trips(frame.samples)
        with suppress(NoCaptureError):
            rows = self._digitiser.samples(min(trips * frame.samples, _MAX_SAMPLES))
            self._display.show_round_trips(
                rows.reshape(trips, -1), frame.slot_samples, frame.marks()
            )

    def run(self) -> NoReturn:
        while True:
            due = time.monotonic() + self._feed.step_seconds
            self.step()
            time.sleep(max(due - time.monotonic(), 0))
