"""How calibration and runs let an onlooker see the bench, in the thread that owns the link."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..chip.registers.bench import Source, Span
from ..devices.driver import Driver
from ..jobs.job import Job
from ..jobs.portfolio import Batch
from ..results.records import RunLog


class Capture(NamedTuple):
    """Samples, with the arguments of `BenchPort.capture` that chose them."""

    samples: NDArray[np.float64]  # in full scales
    source: Source
    span: Span = Span.ALL
    skip: int = 0


class Watcher:
    """Hooks that do nothing. A subclass's hooks must be brief, and must drive no output."""

    def began(self, job: Job, logs: Sequence[tuple[Batch, RunLog]]) -> None:
        """The job is about to fill these logs, one after another."""

    def stepped(self, step: str) -> None:
        """Calibration begins the step that this describes."""

    def waited(self, driver: Driver) -> None:
        """The host has let clocks pass. A capture may be under way."""

    def captured(self, driver: Driver, capture: Capture) -> None:
        """The host has taken this capture for its own use, and the watcher may show it."""

    def polled(self, driver: Driver) -> None:
        """Trials are running on the bench, and until they end the capture's memory is free."""


NOBODY = Watcher()
