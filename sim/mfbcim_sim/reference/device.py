"""The float reference as a device."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mfbcim.chip import formats as f
from mfbcim.chip.builds import MAX_SPINS, WEIGHT_KINDS, Build
from mfbcim.devices.device import MEAN_READOUT, Device, Exchange, Reply
from mfbcim.errors import InputError
from mfbcim.jobs.job import Job
from mfbcim.jobs.program import sampling_registers
from mfbcim.jobs.scaling import scale
from mfbcim.problems.sizes import TRY_THE_TWIN
from mfbcim.results.records import RunLog, words_of

from .controller import Controller
from .optics import Optics

# Trials always run in the same aligned groups, so that none depends on which others were asked for.
GROUP = 16


class _Trials:
    """The bookkeeping around a controller: best states, early stopping, trace and histogram."""

    def __init__(self, job: Job, log: RunLog, indices: np.ndarray) -> None:
        self.job, self.log, self.indices = job, log, indices
        self.controller = Controller(job.problem, job.settings, len(indices))
        self.active = (indices >= job.trial_indices.start) & (indices < job.trial_indices.stop)
        self.best_spins = np.ones((len(indices), job.problem.n), np.int8)
        self.best_trips = np.zeros(len(indices), np.int64)
        self.stop = -np.inf if job.target is None else job.problem.energy_of(job.target)
        self.slack = 1e-9 * float(np.abs(job.problem.weights).max(initial=0))
        # Room for the samples of each recorded trial, by its place in the group.
        self.recordings = {
            place: np.empty((job.round_trips, job.problem.n))
            for place, trial in enumerate(indices.tolist())
            if trial in job.recorded_trials
        }

    def step(self, samples: np.ndarray, optics: Optics | None = None, mean: Any = None) -> Reply:
        job, c, active = self.job, self.controller, self.active
        trip, before = c.trip, {"target": c.a, "error": c.e}
        reply = c.step(samples, mean)
        better = c.improved & active
        if better.any():
            self.best_spins[better], self.best_trips[better] = c.spins[better], c.trip
        if job.tracing and trip % job.tracing.every == 0:
            self._trace(reply, before, optics, list(job.tracing.pulses))
        if job.sampling:
            self._sample(reply.energy, job.sampling.window)
        self.log.advance(int(active.sum()))
        done = active & ((c.trip >= job.round_trips) | (reply.energy <= self.stop + self.slack))
        self._record(samples, done)
        if done.any():
            columns = self.indices, self.best_trips, self.best_spins
            self.log.add_trials(*(column[done] for column in columns))
            self.active = active & ~done
        return reply

    def _record(self, samples: np.ndarray, done: np.ndarray) -> None:
        trips = self.controller.trip
        for place, rows in self.recordings.items():
            if self.active[place]:
                rows[trips - 1] = samples[place]
            if done[place]:
                self.log.add_recording(self.indices[place], rows[:trips], unit=1.0)

    def _trace(
        self, reply: Reply, before: dict[str, np.ndarray], optics: Optics | None, pulses: list[int]
    ) -> None:
        traced = self.active & (self.indices == self.job.first_trial)
        if not traced.any():
            return
        row = {"energy": reply.energy, "pump": reply.pump, **before}
        row["amplitude"] = self.controller.smoothed
        if optics:
            mean = np.sqrt(self.job.settings.g2) * optics.mu
            row |= {"mean": mean, "sigma": optics.sigma, "eta": optics.eta}
        row = {k: v[traced][:, pulses] if v.ndim == 2 else v[traced] for k, v in row.items()}
        self.log.trace.append({"round_trip": np.array([self.controller.trip]), **row})

    def _sample(self, energy: np.ndarray, window: float | None) -> None:
        log, c, active = self.log, self.controller, self.active
        places = np.floor((energy[active] - log.bin_start) / log.bin_width + 1e-6) + 1
        np.add.at(log.histogram, np.clip(places, 0, f.HISTOGRAM_BINS - 1).astype(int), 1)
        if window is not None:
            near = active & (energy <= c.best + window + self.slack)
            log.add_states(self.indices[near], energy[near], words_of(c.spins[near]))


class _Stream(Exchange):
    def __init__(self, job: Job, log: RunLog) -> None:
        self._trials = _Trials(job, log, np.array([job.first_trial]))

    def __call__(self, samples: np.ndarray) -> Reply:
        replies = []
        for row in samples:
            trials = self._trials
            if not trials.active.any():
                trials = self._trials = _Trials(trials.job, trials.log, trials.indices + 1)
            replies.append(trials.step(row[None]))
        return Reply(*map(np.concatenate, zip(*replies, strict=True)))


class ReferenceDevice(Device):
    """`reference:mean` takes the spins from the signs of mu, which no detector can see."""

    name = "reference"

    def __init__(self, build: Build | None = None, readout: str | None = None) -> None:
        self._reads_mean = readout == MEAN_READOUT
        if build is not None:
            raise InputError("the reference works in floating point, and has no build to choose")

    def _prepare(self, job: Job, log: RunLog) -> None:
        """Hold to the gateware's limit on size, and use its bins of energy."""
        if job.problem.n > MAX_SPINS:
            raise InputError(
                f"the problem has {job.problem.n} spins; the reference keeps all of J, and so "
                f"holds {MAX_SPINS}, but {TRY_THE_TWIN}"
            )
        widest = Build.smallest(job.problem.n, max(WEIGHT_KINDS))
        if job.sampling:
            scaled = scale(job.problem, widest, warn=False)
            log.note_bins(sampling_registers(job.sampling, scaled), scaled.unit)

    def run(self, job: Job, log: RunLog) -> None:
        self._prepare(job, log)
        wanted = job.trial_indices
        try:
            with log.timed(), np.errstate(over="raise", invalid="raise"):
                for group in range(wanted.start // GROUP, -(-wanted.stop // GROUP)):
                    optics = Optics((GROUP, job.problem.n), job.settings, (job.seed, group))
                    trials = _Trials(job, log, group * GROUP + np.arange(GROUP))
                    while trials.active.any():
                        mean = optics.mu if self._reads_mean else None
                        reply = trials.step(optics.measure(), optics, mean)
                        optics.evolve(reply.feedback, reply.pump)
        except FloatingPointError:
            raise InputError(
                "the reference diverged, as nothing in it saturates: lower dt or gain, "
                "or set amplitude_limit"
            ) from None

    @contextmanager
    def stream(self, job: Job, log: RunLog) -> Iterator[Exchange]:
        if self._reads_mean:
            raise InputError("a stream holds only samples, so it has no mean readout")
        self._prepare(job, log)
        yield _Stream(job, log)

    def describe(self) -> dict[str, Any]:
        readout = "the mean amplitude" if self._reads_mean else "the measurement"
        return {"kind": "the paper's equations in float64", "spins from": readout}
