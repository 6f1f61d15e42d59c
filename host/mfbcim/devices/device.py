"""What every device offers, whether it is a float model, the twin or gateware."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from ..chip import formats as f
from ..chip.arithmetic import FULL, Arithmetic
from ..jobs.job import Job
from ..jobs.program import Program
from ..jobs.settings import Settings
from ..results.records import Reply, RunLog

# After the reference's name and a colon: spins are the signs of the mean, not of the measurement.
MEAN_READOUT = "mean"


def feedback_unit(settings: Settings) -> float:
    """Return the feedback g f for which the last place of a displacement word stands."""
    return settings.scale / f.FEEDBACK.one / settings.dt


class Exchange(ABC):
    """A controller that is fed by the host."""

    @abstractmethod
    def __call__(self, samples: np.ndarray) -> Reply:
        """`samples` is [round trips, N] of measured amplitudes g m."""


class WordExchange(Exchange):
    """A fixed-point controller, for which the host plays the two converters."""

    def __init__(self, job: Job, program: Program, log: RunLog) -> None:
        self.job, self.program, self.log = job, program, log

    @abstractmethod
    def words(self, samples: np.ndarray) -> np.ndarray:
        """Sample words in; rows of feedback words, each followed by pump and energy, out."""

    def __call__(self, samples: np.ndarray) -> Reply:
        scale = self.program.full_scale
        codes = np.rint(samples * (f.SAMPLE.one / scale))
        clipped = np.clip(codes, f.SAMPLE.low, f.SAMPLE.high)
        self.log.saturations["sample"] += int(np.count_nonzero(codes != clipped))
        rows = self.words(clipped.astype(np.int32))
        return Reply(
            rows[:, :-2] * feedback_unit(self.job.settings),
            rows[:, -2] / f.PUMP.one,
            rows[:, -1] * self.program.scaled.unit,
        )


class Device(ABC):
    name: str
    # That of the device's build. A device that picks a build for each job has the full one.
    arithmetic: Arithmetic = FULL
    picks_build: bool = False  # for each job, so that it can run any arithmetic

    @property
    def required_arithmetic(self) -> Arithmetic | None:
        """The arithmetic that a run must be planned for, or None if a preset may choose."""
        return None if self.picks_build else self.arithmetic

    @abstractmethod
    def run(self, job: Job, log: RunLog) -> None:
        """Run the job's trials on emulated optics."""

    @abstractmethod
    def stream(self, job: Job, log: RunLog) -> AbstractContextManager[Exchange]:
        """Run the controller alone, trial after trial, on samples from the host."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Facts for `mfbcim info`."""

    def gateware(self) -> Any:
        """The `Driver` of the gateware behind this device, or None if there is none."""
        return None

    def close(self) -> None:  # noqa: B027
        """Let go of whatever the device holds."""
