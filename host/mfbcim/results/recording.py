"""Every sample of a run's first trials: whether they fit in memory, and their form in a file."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..jobs.job import Job
from ..util.memory import free_bytes
from .records import RecordedTrial

# A sample takes up to 8 bytes as the device gave it, and 8 more in `Result.recording`.
_SAMPLE_BYTES = 16


def check_recording_memory(job: Job) -> None:
    """Refuse a job whose recording this computer could not hold, and say what would fit."""
    trials, row_bytes = len(job.recorded_trials), job.problem.n * _SAMPLE_BYTES
    needed = trials * job.round_trips * row_bytes
    if not needed or needed <= (free := free_bytes()):
        return
    rows = int(free) // row_bytes
    whole_trials = rows // job.round_trips
    if whole_trials:
        advice = f"Record no more trials than {whole_trials:,}"
    else:
        advice = f"One trial would fit with no more round trips than {rows:,}"
    raise InputError(
        f"the recording, of {trials:,} x {job.round_trips:,} x {job.problem.n:,} samples (trials x "
        f"round trips x pulses), needs {needed // 10**6:,} MB of memory, and "
        f"{int(free) // 10**6:,} MB is free. {advice}"
    )


class StackedSamples:
    """Stands in for the array [recorded trial, round trip, pulse] of samples, as it is stored.

    It makes only the trials that are asked for. One that ended early has zeros after its end.
    """

    def __init__(self, trials: Sequence[RecordedTrial], job: Job) -> None:
        self._trials = trials
        self.shape = len(trials), job.round_trips, job.problem.n
        self.dtype = np.result_type(np.int16, *{trial.samples.dtype for trial in trials})

    def __len__(self) -> int:
        return len(self._trials)

    def __getitem__(self, places: slice) -> np.ndarray:
        trials = self._trials[places]
        block = np.zeros((len(trials), *self.shape[1:]), self.dtype)
        for rows, trial in zip(block, trials, strict=True):
            rows[: len(trial.samples)] = trial.samples
        return block
