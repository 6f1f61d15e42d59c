"""Jobs on a device, shared out as tasks and judged against best known energies."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..chip.arithmetic import FULL, Arithmetic
from ..chip.builds import ARITHMETICS, Build
from ..errors import DeviceError, InputError
from ..jobs.job import Job
from ..machine import Machine
from ..problems.problem import Problem
from .exact import MAX_ENUMERATED, ground_energy, tie
from .journal import Arrays
from .limits import MAX_TASKS, check_size, check_trials
from .runner import OutOfTime, Runner, Task, arrays_of

# Twin and reference both run trials 16 at a time.
_GROUP = 16
# Multiplications, roughly, in one task: seconds on the twin.
_TASK_WORK = 2 * 10**10
# Any number of these can be open at once. A board serves one task at a time.
_MODELS = ("twin", "reference", "sim")


def is_board(device: str) -> bool:
    return device.partition(":")[0] not in _MODELS


def work(n: int, round_trips: int) -> int:
    """A trial's cost, in multiplications."""
    return round_trips * n * (n + 200)


def _solve(job: Job, device: str, build: str | None) -> Arrays:
    try:
        with Machine(device, build) as machine:
            result = machine.run(job)
    except InputError as error:
        raise InputError(f"{job.problem.name or 'a problem'}: {error}") from None
    return arrays_of(
        energies=job.problem.energy(result.trial_spins),
        trips=result.trial_round_trips,
        seconds=result.seconds,
        pulses=result.total_round_trips * result.n,
        saturations=sum(result.saturations.values()),
        lost=sum(result.lost.values()),
        **({"flagged": result.flagged} if job.calibration else {}),
        **{f"trace_{name}": array for name, array in result.trace.items()},
        **{f"samples_{name}": array for name, array in result.samples.items()},
    )


def _arithmetic_of(device: str) -> Arrays:
    with Machine(device) as machine:
        return arrays_of(name=machine.device.arithmetic.name)


def _best_known(problem: Problem) -> Arrays:
    if problem.n <= MAX_ENUMERATED:
        return arrays_of(energy=ground_energy(problem), agreeing=0)
    from .annealer import anneal

    energy, agreeing = anneal(problem)
    return arrays_of(energy=energy, agreeing=agreeing)


def _batch_starts(job: Job) -> range:
    """Return the first trial of each batch, which is one task's share of the job."""
    size = _GROUP * max(1, _TASK_WORK // (_GROUP * work(job.problem.n, job.round_trips)))
    return job.trial_indices[::size]


def check_jobs(jobs: Sequence[Job]) -> None:
    """Refuse jobs that have too many trials or tasks between them, without making the tasks."""
    check_trials(sum(job.settings.trials for job in jobs))
    tasks = sum(len(_batch_starts(job)) for job in jobs)
    check_size(tasks, MAX_TASKS, "tasks", "ask for fewer trials or round trips, or split it up")


def _batches(job: Job) -> list[Job]:
    """A trial's noise depends on its index alone, so batches give the trials of the whole job."""
    trials, starts = job.trial_indices, list(_batch_starts(job))
    # A trial that reaches the target frees its lane, so the last few need no vector of their own.
    if job.target is not None and len(starts) > 1 and trials.stop - starts[-1] < _GROUP:
        starts.pop()
    return [job.part(range(first, stop)) for first, stop in pairwise([*starts, trials.stop])]


class Best(NamedTuple):
    """`agreeing` counts the annealer's restarts that found `energy`; 0 if it was enumerated."""

    energy: float
    agreeing: int


@dataclass(frozen=True)
class Outcome:
    """A job's trials, in the batches that ran them."""

    job: Job
    batches: list[Arrays]

    def trials(self, name: str) -> np.ndarray:
        """`energies` or `trips`: each trial's best, and the round trip that first reached it."""
        return np.concatenate([batch[name] for batch in self.batches])

    @property
    def flagged(self) -> np.ndarray:
        """Which trials a bench gave a reason to distrust."""
        sound = (np.zeros(len(batch["trips"]), bool) for batch in self.batches)
        return np.concatenate(
            [b.get("flagged", x) for b, x in zip(self.batches, sound, strict=True)]
        )

    def total(self, name: str) -> float:
        """`seconds`, `pulses`, `saturations` or `lost`."""
        return sum(batch[name].item() for batch in self.batches)

    def groups(self, prefix: str) -> list[Arrays]:
        """Each batch's `trace` or `samples`, as a result has them."""
        start = f"{prefix}_"
        return [
            {name.removeprefix(start): a for name, a in batch.items() if name.startswith(start)}
            for batch in self.batches
        ]

    @property
    def trace(self) -> Arrays:
        return self.groups("trace")[0]

    @property
    def lowest(self) -> float:
        return float(self.trials("energies").min())

    def reached(self, energy: float) -> np.ndarray:
        return self.trials("energies") <= energy + tie(self.job.problem)

    def first_hits(self, energy: float) -> np.ndarray:
        """The round trip at which each successful trial first reached `energy`."""
        return self.trials("trips")[self.reached(energy)]


@dataclass(frozen=True)
class Lab:
    """A runner, and the device on which its tasks run their jobs."""

    runner: Runner = field(default_factory=Runner)
    device: str = "twin"
    build: str | None = None

    def arithmetic(self) -> Arithmetic:
        """Find the arithmetic for which jobs must be planned. Only a board is opened for that."""
        if self.build is not None:
            return Build.named(self.build).arithmetic
        if not is_board(str(self.device)):
            return FULL
        # The board may be reachable only from a worker. Its answer is kept out of the journal,
        # as it may hold another bitstream next time.
        try:
            answer = self.runner.ask(Task(_arithmetic_of, (self.device,)))
        except (DeviceError, OutOfTime):
            if self.runner.journal.empty:
                raise
            return FULL  # a finished study can be redrawn without its board
        return ARITHMETICS[str(answer["name"])]

    def run(self, jobs: Sequence[Job], label: str = "") -> list[Outcome]:
        check_jobs(jobs)
        split = [_batches(job) for job in jobs]
        tasks = [Task(_solve, (part, self.device, self.build)) for parts in split for part in parts]
        results = iter(self.runner.run(tasks, label))
        return [
            Outcome(job, [next(results) for _ in parts])
            for job, parts in zip(jobs, split, strict=True)
        ]

    def best_known(self, problems: Sequence[Problem]) -> list[Best]:
        """By enumeration where that is possible, and otherwise by simulated annealing."""
        found = self.runner.run([Task(_best_known, (p,)) for p in problems], "best known energies")
        return [Best(float(best["energy"]), int(best["agreeing"])) for best in found]

    def race(self, jobs: Sequence[Job], goals: Sequence[float], label: str = "") -> list[Outcome]:
        """Run each job with its trials ending at its goal, an energy."""
        aimed = [
            replace(job, target=job.problem.offset + job.problem.slope * goal)
            for job, goal in zip(jobs, goals, strict=True)
        ]
        return self.run(aimed, label)
