"""A run's recording through the controller again, which gives back the feedback that it gave.

The controller has no noise, so its replies follow from the job and the samples alone. That is why a
run does not store them.
"""

import os
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..chip.builds import MAX_SPINS, Build
from ..errors import InputError
from ..jobs.job import Job
from ..jobs.portfolio import device_jobs
from ..results.records import Reply, RunLog
from ..results.result import Result
from ..results.storage import load_result
from . import open_device
from .device import Device, feedback_unit


class ReplayedTrial(NamedTuple):
    trial_index: int
    amplitudes: np.ndarray  # [round trips, N]
    reply: Reply
    log: RunLog  # its job is that of the trial's own rule

    @property
    def displacement_words(self) -> np.ndarray:
        """The feedback in the format FEEDBACK. The reference's is rounded to it."""
        return np.rint(self.reply.feedback / feedback_unit(self.log.job.settings)).astype(np.int32)


@dataclass(frozen=True, eq=False)
class Replay:
    """The controller's replies to a recording. The axes are those of `Result.recording`.

    After the end of a trial that reached the target, the words are 0 and the rest is NaN.

    Attributes:
        trials: The index of each trial.
        feedback: g f, as [trial, round trip, pulse]. A pulse moves by dt times it.
        displacement_words: That move as the controller's own 24-bit word, in which 2^22 is a full
            scale. On a bench, the DAC's word is made from it.
        pump: The pump p that goes with the feedback, as [trial, round trip].
        energy: The Ising energy of the spins, on the weights that the controller had.
    """

    trials: np.ndarray
    feedback: np.ndarray
    displacement_words: np.ndarray
    pump: np.ndarray
    energy: np.ndarray


def check_recorded(run: Result) -> None:
    if not run.recorded:
        raise InputError("the run has no recorded trial to replay; record some with --record K")


def own_device(run: Result) -> str:
    """Name the device that has the run's arithmetic and needs no hardware."""
    return run.device if run.device.partition(":")[0] == "reference" else "twin"


def open_for_replay(run: Result, device: Any, build: str | Build | None = None) -> Device:
    """Open a device with the run's own build, unless another is named."""
    takes_a_build = not (isinstance(device, str) and device.startswith("reference"))
    # Beyond the largest build, the twin has only one choice, which cannot be asked for by name.
    if build is None and takes_a_build and run.n <= MAX_SPINS:
        build = run.build
    return open_device(device, None if build is None else Build.named(build))


def _as_stream(job: Job) -> Job:
    """Keep only what shapes the replies. The recording already ends where the target was met."""
    one_trial = job.part(job.trial_indices[:1])
    return replace(one_trial, target=None, tracing=None, sampling=None, calibration=None, record=0)


def replayed_trials(run: Result, device: Device) -> Iterator[ReplayedTrial]:
    """Stream each recorded trial through the device's controller, set up for that trial's rule."""
    jobs = [(batch, _as_stream(job)) for batch, job in device_jobs(run.job) if job.record]
    for index, recorded in run.recorded.items():
        job = next(job for batch, job in jobs if batch.holds(np.array(index)))
        amplitudes, log = recorded.amplitudes, RunLog(job)
        with device.stream(job, log) as exchange, log.timed():
            reply = exchange(amplitudes)
        yield ReplayedTrial(index, amplitudes, reply, log)


def replay_result(run: Result | str | os.PathLike[str], device: Any = None) -> Replay:
    """Find the feedback that a recorded run was given, from its own settings, rules and build.

    It is the same bit for bit, whether the run was emulated or on a bench. For a run on the
    reference it is the same but for the rounding of floating point.

    Args:
        run: A `Result` that has a recording, or the path of a stored one.
        device: Where to replay it, named as for `open`. By default that is the twin, or the
            reference if the run was made there. A board must hold the run's build.

    Raises:
        InputError: The run has no recording, or the device cannot hold its job.
        DeviceError: The device or its link failed.
    """
    result = run if isinstance(run, Result) else load_result(run)
    check_recorded(result)
    shape = len(result.recorded), result.job.round_trips, result.n
    replay = Replay(
        trials=result.recorded_trials,
        feedback=np.full(shape, np.nan),
        displacement_words=np.zeros(shape, np.int32),
        pump=np.full(shape[:2], np.nan),
        energy=np.full(shape[:2], np.nan),
    )
    with closing(open_for_replay(result, device or own_device(result))) as controller:
        for place, trial in enumerate(replayed_trials(result, controller)):
            ran = place, slice(len(trial.amplitudes))
            replay.feedback[ran], replay.pump[ran], replay.energy[ran] = trial.reply
            replay.displacement_words[ran] = trial.displacement_words
    return replay
