"""What a run found, in the user's own units."""

import os
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import MfbcimError
from ..jobs.erased_costs import costs_are_erased
from ..jobs.job import Job
from ..jobs.portfolio import batches, device_problem
from ..jobs.presolve import row_sums
from ..jobs.settings import Settings
from ..problems.problem import Problem
from .packed_spins import PackedSpins, Spins, UnpackedWhenRead, blocks_of
from .records import RecordedTrial, RunLog, spins_of, words_of

# The flag of a trial whose own could not be read.
UNCHECKED = "not checked"


def plain(value: float) -> int | float:
    """Whole values print without a decimal point."""
    return int(value) if value == int(value) and abs(value) < 2**53 else float(value)


def _trace(log: RunLog) -> dict[str, np.ndarray]:
    rows = log.trace
    return {key: np.concatenate([row[key] for row in rows]) for key in rows[0]} if rows else {}


def _recorded(log: RunLog, finished: np.ndarray) -> dict[int, RecordedTrial]:
    """Return the recordings in order. One whose trial's result never came is left out."""
    trials = np.intersect1d(finished, np.array(list(log.recorded), np.int64))
    return {trial: log.recorded[trial] for trial in trials.tolist()}


def _samples(log: RunLog) -> dict[str, np.ndarray]:
    job = log.job
    if job.sampling is None:
        return {}
    edges = log.bin_start + log.bin_width * np.arange(len(log.histogram) - 1)
    samples = {"histogram": log.histogram.copy(), "edges": edges}
    if log.states:
        keys = sorted(log.states)
        spins = spins_of(np.array([np.frombuffer(key, "<u4") for key in keys]), job.problem.n)
        energy = job.problem.energy(spins)
        visits = [log.states[key] for key in keys]
        found = {
            "spins": spins,
            "energy": energy,
            "visits": np.array([v.round_trips for v in visits]),
            "trials": np.array([len(v.trials) for v in visits]),
        }
        samples |= {key: array[np.argsort(energy, kind="stable")] for key, array in found.items()}
    return samples


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The finished trials, in order. Values are recomputed from the spins on the user's problem.

    `trace` follows the first trial: `round_trip`, `energy`, `pump` and `target`, and for the
    chosen pulses `amplitude` and `error`; the reference adds `mean`, `sigma` and `eta`.
    `samples` has the `histogram` of energies between its `edges`, with one more bin at each end,
    and for each distinct low state its `spins`, `energy`, `visits` and the `trials` that saw it.
    On a bench, `trial_flags` has each trial's reasons to distrust it.
    `written_by` is the version of mfbcim that wrote the file from which the result was loaded. It
    is None if the result was not loaded, or if its file does not say.
    `start_time` is when the run began, in UTC. It is None if an earlier release stored the run.
    `bitstream` is the identity of the gateware that ran the job, as 8 hex digits, or None.
    `recorded` holds `recording` in the device's own compact form, by each trial's index.
    """

    job: Job
    device: str
    build: str | None
    preset: str
    trial_indices: np.ndarray
    trial_spins: np.ndarray  # may be given as PackedSpins; see below
    trial_round_trips: np.ndarray
    seconds: float
    total_round_trips: int
    clocks: int | None = None
    latency_clocks: int | None = None
    rounding: float = 0.0
    saturations: dict[str, int] = field(default_factory=dict)
    lost: dict[str, int] = field(default_factory=dict)
    faults: tuple[str, ...] = ()
    trace: dict[str, np.ndarray] = field(default_factory=dict)
    samples: dict[str, np.ndarray] = field(default_factory=dict)
    trial_flags: tuple[tuple[str, ...], ...] = ()
    written_by: str | None = None
    start_time: datetime | None = None
    bitstream: str | None = None
    recorded: dict[int, RecordedTrial] = field(default_factory=dict)

    @classmethod
    def gathered(cls, log: RunLog, device: str, preset: str) -> "Result":
        none, n = np.zeros(0, np.int64), log.job.problem.n
        parts = [(none, none, words_of(np.zeros((0, n)))), *log.trials]
        indices, trips, words = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(indices)
        flagged_trials = indices[order] if log.job.calibration else ()
        return cls(
            log.job,
            device,
            log.build,
            preset,
            indices[order],
            PackedSpins(words[order], n),  # type: ignore[arg-type]
            trips[order],
            log.seconds,
            log.round_trips,
            log.clocks,
            log.latency,
            log.rounding,
            dict(log.saturations),
            dict(log.lost),
            (*log.tally.clipping_faults(), *log.faults),
            _trace(log),
            _samples(log),
            tuple(log.flags.get(k, (UNCHECKED,)) for k in flagged_trials),
            start_time=log.start_time,
            bitstream=log.bitstream,
            recorded=_recorded(log, finished=indices),
        )

    @property
    def held_spins(self) -> Spins:
        """`trial_spins` as they are held, which is packed until that attribute is first read."""
        return vars(self)["trial_spins"]

    @cached_property
    def trial_values(self) -> np.ndarray:
        spins = self.held_spins
        values = np.empty(len(spins))
        for rows in blocks_of(spins):
            values[rows] = self.problem.value(spins[rows])
        return values

    @property
    def recorded_trials(self) -> np.ndarray:
        """The index of each trial in `recording`. A whole run has the first of `trial_indices`."""
        return np.array(list(self.recorded), np.int64)

    @cached_property
    def recording(self) -> np.ndarray | None:
        """The amplitudes g m as the controller had them, as [trial, round trip, pulse].

        A trial that reached the target has NaN after its end. It is None if the job did not record.
        """
        if not self.job.record:
            return None
        amplitudes = np.full((len(self.recorded), self.job.round_trips, self.n), np.nan)
        for rows, (samples, unit) in zip(amplitudes, self.recorded.values(), strict=True):
            np.multiply(samples, unit, out=rows[: len(samples)])
        return amplitudes

    @property
    def problem(self) -> Problem:
        return self.job.problem

    @property
    def settings(self) -> Settings:
        return self.job.settings

    @property
    def seed(self) -> int:
        return self.job.seed

    @property
    def n(self) -> int:
        return self.problem.n

    @property
    def objective(self) -> str:
        return self.problem.objective

    @property
    def complete(self) -> bool:
        return len(self.trial_indices) == self.settings.trials

    def _best(self) -> int:
        if not len(self.trial_values):
            raise MfbcimError("no trial was finished")
        return int(np.argmin(self.problem.energy_of(self.trial_values)))

    @property
    def best_value(self) -> int | float:
        return plain(self.trial_values[self._best()])

    @property
    def best_spins(self) -> np.ndarray:
        return self.held_spins[self._best()]

    @property
    def best_by_label(self) -> dict[Any, int]:
        """The best spins under the problem's own labels, or under 0 to N - 1."""
        labels = self.problem.labels or range(self.n)
        return dict(zip(labels, self.best_spins.tolist(), strict=True))

    @cached_property
    def costs_erased(self) -> bool:
        """True if rounding the weights lost costs that are tiny beside the problem's penalties."""
        return bool(self.rounding) and costs_are_erased(device_problem(self.job), self.rounding)

    @property
    def settled(self) -> bool:
        """False if flipping one spin would improve the best state, or if the costs were erased.

        The flip is not made.
        """
        if self.costs_erased:
            return False
        p, spins = self.problem, self.best_spins.astype(np.float64)
        pulls = np.bincount(p.rows, p.weights * spins[p.cols], p.n) + p.fields
        pulls += np.bincount(p.cols, p.weights * spins[p.rows], p.n)
        slack = 1e-12 * (row_sums(p, np.abs(p.weights)) + np.abs(p.fields))
        return bool((spins * pulls >= -slack).all())

    @property
    def trial_rules(self) -> np.ndarray:
        """The name of the rule that ran each trial; with only one, the preset's."""
        return rule_names(self).astype(str)

    @property
    def flagged(self) -> np.ndarray:
        """Which trials there is a reason to distrust. They count in every figure all the same."""
        return np.array([*map(bool, self.trial_flags)] or [False] * len(self.trial_indices), bool)

    @property
    def clocks_per_round_trip(self) -> float | None:
        if self.clocks is None or not self.total_round_trips:
            return None
        return self.clocks / self.total_round_trips

    def reached(self, value: float) -> np.ndarray:
        """Which trials found `value` or better."""
        goal = self.problem.energy_of(value)
        return self.problem.energy_of(self.trial_values) <= goal + 1e-10 * abs(goal) + 1e-300

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store the run as `save_result` does: as NetCDF if `path` ends in .nc, or as an .npz."""
        from .storage import save_result

        save_result(self, path)

    def to_xarray(self) -> Any:
        """Return the run as an `xarray.Dataset`, with dimensions trial, round_trip and spin.

        The problem's labels are the coordinate `spin`. The settings, and where and when the run was
        made, are attributes. It needs the extra `xarray`, and raises `DeviceError` without it.
        """
        from .netcdf import check_extra

        check_extra("to_xarray")
        from .dataset import as_dataset

        return as_dataset(self)

    def __repr__(self) -> str:
        best = f"best {self.objective} {self.best_value}, " if len(self.trial_values) else ""
        return f"<Result: {best}{len(self.trial_values)} trials on {self.device}>"

    def _repr_html_(self) -> str:
        """What Jupyter shows."""
        from .notebook import as_html

        return as_html(self)


# A million trials' spins are the bulk of a run, and neither a report nor a file needs them at once.
Result.trial_spins = UnpackedWhenRead("trial_spins")  # type: ignore[assignment]


def rule_names(result: Result) -> np.ndarray:
    """Return `trial_rules` as objects. They share their few texts, and so take far less memory."""
    names = np.empty(len(result.trial_indices), object)
    names.fill(result.preset)
    for batch in batches(result.job):
        names[batch.holds(result.trial_indices)] = batch.rule.name or result.preset
    return names
