"""Splits a job whose trials take turns among rules into the jobs of one rule that a device runs.

A trial's rule follows from its index, as its noise does. So a run repeats, can be split anywhere,
and only gains from more trials. The device runs each rule's trials together, numbered among
themselves.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..problems.problem import Problem
from .job import Job
from .presolve import presolved
from .settings import RuleShare

# A longer run goes in rounds that double, so that all rules have had turns when it is interrupted.
_FIRST_ROUND = 8192


class Batch(NamedTuple):
    """Trials of one rule. The rule takes `turns` of each `cycle` trials."""

    rule: RuleShare
    trials: range  # as the device numbers them
    turns: tuple[int, ...] = (0,)
    cycle: int = 1

    def indices(self, trials: np.ndarray) -> np.ndarray:
        """Convert the device's numbers for trials to the job's indices."""
        cycles, turn = np.divmod(trials, len(self.turns))
        return cycles * self.cycle + np.array(self.turns)[turn]

    def holds(self, indices: np.ndarray) -> np.ndarray:
        """Say which of the job's trial `indices` are in this batch."""
        first, last = self.indices(np.array([self.trials[0], self.trials[-1]]))
        return np.isin(indices % self.cycle, self.turns) & (first <= indices) & (indices <= last)

    def count_before(self, index: int) -> int:
        """Count this batch's trials whose index in the job is below `index`."""
        stop = min(self.trials.stop, _rank(index, self.turns, self.cycle))
        return len(range(self.trials.start, stop))


def _rank(index: int, turns: tuple[int, ...], cycle: int) -> int:
    """Count the trials before `index` that are in these turns. This is the device's number."""
    return index // cycle * len(turns) + sum(turn < index % cycle for turn in turns)


def batches(job: Job) -> Iterator[Batch]:
    """Yield the job's trials in the order in which they run: by round, and then by rule."""
    rules, whole = job.settings.rules, job.trial_indices
    if not rules:
        yield Batch(RuleShare(name="", turns=(0,), changes={}), whole)
        return
    cycle = sum(len(rule.turns) for rule in rules)
    start, round_size = whole.start, _FIRST_ROUND
    while start < whole.stop:
        first, stop = start, min(start + round_size, whole.stop)
        for rule in rules:
            trials = range(_rank(first, rule.turns, cycle), _rank(stop, rule.turns, cycle))
            # Real optics repeat nothing, and a fault must name a trial as the result does.
            if trials and job.calibration:
                yield Batch(rule, range(start, start + len(trials)))
            elif trials:
                yield Batch(rule, trials, rule.turns, cycle)
            start += len(trials)
        round_size *= 2


def device_problem(job: Job) -> Problem:
    """Return the problem that the device solves, which is presolved if the settings say so.

    A target and a histogram are in the user's own energies, which presolving would change.
    """
    wanted = job.settings.presolve == "on" and job.target is None and job.sampling is None
    return presolved(job.problem) if wanted else job.problem


def device_jobs(job: Job) -> list[tuple[Batch, Job]]:
    """Return each batch with its job of one rule. Only the first trial's batch is traced."""
    problem, jobs = device_problem(job), []
    for batch in batches(job):
        plain = {"trials": len(batch.trials), "rules": None, "presolve": "off"}
        part = replace(
            job,
            problem=problem,
            settings=job.settings.changed({**batch.rule.changes, **plain}),
            first_trial=batch.trials.start,
            tracing=job.tracing if batch.holds(np.array(job.first_trial)) else None,
            record=batch.count_before(job.recorded_trials.stop),
        )
        jobs.append((batch, part))
    return jobs
