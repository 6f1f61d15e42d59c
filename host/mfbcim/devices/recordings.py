"""Brings a run's recorded trials from the gateware into its log, one whole trial at a time.

The gateware begins a recorded trial only when the host permits it, and the host does so once it
has the trial before. So every word in the pipe belongs to the one trial that is awaited, and on a
bench the gateware rests in the dark while the host catches up.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..chip.builds import Build
from ..chip.recording import trial_words, trip_samples
from ..chip.registers.core import RECORD_HEADER
from ..chip.registers.system import PIPE_WORDS
from ..errors import DeviceError
from ..jobs.job import Job
from ..jobs.program import Program
from ..results.records import RunLog
from ..util.interrupts import uninterrupted
from .links.base import NO_WORDS, MemoryStream, Words
from .registers import Registers


class _Source(ABC):
    """One way for a trial's words to reach the host."""

    def __init__(self, registers: Registers) -> None:
        self._registers = registers

    @abstractmethod
    def expect(self) -> None:
        """Get ready for a trial that is about to be permitted."""

    @abstractmethod
    def take(self) -> Words:
        """Return the words that have come since the last call."""

    def abandon(self) -> None:
        """Throw away what a stopped run has left, so that the next run finds the pipe empty."""
        while len(_pop_waiting(self._registers)):
            pass


def _pop_waiting(registers: Registers) -> Words:
    return registers.pop("feedback", registers["feedback_level"])


class _Popped(_Source):
    """The host fetches the words, so a trial waits for it in the gateware's memory."""

    def expect(self) -> None:
        """The pipe needs no preparing."""

    def take(self) -> Words:
        return _pop_waiting(self._registers)


class _Streamed(_Source):
    """A DMA carries the words to the host's memory as they come."""

    def __init__(self, registers: Registers, stream: MemoryStream, words: int) -> None:
        super().__init__(registers)
        self._stream, self._words = stream, words
        stream.reserve(words)

    def expect(self) -> None:
        self._stream.begin(self._words)

    def take(self) -> Words:
        return self._stream.received()

    def abandon(self) -> None:
        self._stream.cancel()
        super().abandon()


class RecordingReader:
    """Collects the job's `recorded_trials`. The run's `QueueReader` calls it at every poll."""

    def __init__(
        self, registers: Registers, build: Build, job: Job, program: Program, log: RunLog
    ) -> None:
        self._registers, self._build, self._job = registers, build, job
        self._program, self._log = program, log
        self._lengths: dict[int, int] = {}  # the round trips of each trial that has ended
        self._collected = 0  # trials
        self._pieces: list[Words] = []  # of the trial that is awaited
        self.expecting = False  # that trial has been permitted
        longest = trial_words(build, job.problem.n, job.round_trips)
        stream = registers.link.memory_stream
        self._source: _Source = _Popped(registers)
        if job.record and stream is not None and longest <= stream.most_words:
            self._source = _Streamed(registers, stream, longest)

    def note_results(self, records: np.ndarray) -> None:
        """Learn from rows of the `results` queue how long their trials were.

        A trial that reached the target ended with the round trip that found its best state.
        """
        headers = records[:, : len(RECORD_HEADER)].astype(np.int32)
        recorded = headers[:, 0] < self._job.recorded_trials.stop
        for trial, energy, best_trip in headers[recorded].tolist():
            reached = energy <= self._program.registers["stop_energy"]
            self._lengths[trial] = best_trip if reached else self._job.round_trips

    @property
    def _awaited(self) -> int:
        return self._job.first_trial + self._collected

    @property
    def behind(self) -> bool:
        """A trial has ended, and some of its samples are still to come."""
        return self.expecting and self._awaited in self._lengths

    def permit_next(self) -> None:
        """Let the next recorded trial begin, if there is one. The write waits for a transfer."""
        if self._collected < len(self._job.recorded_trials):
            self._source.expect()
            self.expecting = True
            with self._registers.held_back():
                self._registers["record_permits"] = self._collected + 1

    def collect(self) -> float:
        """Take what has come. Returns how full that shows the pipe to have been, up to 1."""
        if not self.expecting:
            return 0.0
        # A word can be taken only once, so after a failure the rest of the trial is of no use.
        with uninterrupted():
            self.expecting = False
            self._pieces.append(words := self._source.take())
            self.expecting = True
        return min(len(words) / PIPE_WORDS, 1.0)

    def keep_if_whole(self) -> None:
        """Log the awaited trial if all of it is here, and permit the next."""
        if not self.behind:
            return
        build, spins, trips = self._build, self._job.problem.n, self._lengths[self._awaited]
        if self._registers["record_overflowed"]:
            self.expecting = False
            raise DeviceError(
                f"{self._registers.link.name}: samples came faster than they could be stored, so "
                f"the recording of trial {self._awaited} was not kept"
            )
        if sum(map(len, self._pieces)) < trial_words(build, spins, trips):
            return
        halves = np.concatenate([NO_WORDS, *self._pieces]).astype("<u4", copy=False).view("<i2")
        rows = halves[: trips * trip_samples(build, spins)].reshape(trips, -1)
        with uninterrupted():
            self._log.add_recording(self._awaited, rows[:, :spins], self._program.sample_unit)
            self._collected, self._pieces, self.expecting = self._collected + 1, [], False
            self.permit_next()

    def close(self) -> None:
        """Once the run has stopped, drop the part of a trial that did not finish."""
        if self._collected < len(self._job.recorded_trials):
            self._pieces, self.expecting = [], False
            self._source.abandon()
