"""Runs a study's tasks on any executor, and keeps each result as it comes."""

import hashlib
import json
import math
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import closing
from dataclasses import dataclass, fields, is_dataclass
from itertools import islice
from typing import Any

import numpy as np
from tqdm import tqdm

from ..errors import DeviceError, MfbcimError
from ..jobs.job import Job
from ..jobs.settings import ADDED, SPECS, Settings
from ..problems.problem import Problem
from .journal import Arrays, Journal
from .reuse import ReuseReport

_IN_FLIGHT = 1024
_POLL_SECONDS = 1.0
# Every task's key hashes this. It is not today's version, so that a study resumes after an upgrade.
# Change it only if a task with the same arguments comes to give another result.
_RESULTS_UNCHANGED_SINCE = "0.1.0"


class OutOfTime(MfbcimError):
    """The study's time is up. What was finished is in the journal."""


_ADDED_TO_JOB = ("record", "triggered", "trigger_timeout")


def _plain(value: Any) -> Any:
    """What decides a task's result, for JSON. A problem's names do not."""
    if isinstance(value, Problem):
        arrays = (value.rows, value.cols, value.weights, value.fields)
        digest = hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()
        return [value.n, value.offset, value.slope, digest]
    if isinstance(value, Settings):  # keys from before a setting was added still match
        unused = [name for name in ADDED if getattr(value, name) == SPECS[name].default]
        return {name: getattr(value, name) for name in SPECS if name not in unused}
    if isinstance(value, Job):  # and so do those from before recordings and triggers
        return {
            spec.name: getattr(value, spec.name)
            for spec in fields(value)
            if spec.name not in _ADDED_TO_JOB or getattr(value, spec.name) != spec.default
        }
    if is_dataclass(value):
        return {spec.name: getattr(value, spec.name) for spec in fields(value)}
    return value.tolist()


@dataclass(frozen=True)
class Task:
    """A call whose result depends on its arguments alone, wherever and whenever it is made."""

    function: Callable[..., Arrays]
    arguments: tuple[Any, ...]

    @property
    def key(self) -> str:
        facts = [_RESULTS_UNCHANGED_SINCE, self.function.__name__, self.arguments]
        return hashlib.sha256(json.dumps(facts, default=_plain).encode()).hexdigest()


def _perform(task: Task) -> Arrays:
    return task.function(*task.arguments)


class Runner:
    """With no executor, tasks run in this process. With no journal, nothing is kept on disk.

    `watch` is called while the runner waits, and may raise. After `minutes`, only tasks that are
    already in the journal are answered. `report` is told in words how much of the journal's earlier
    work is reused, before the rest is run.
    """

    def __init__(
        self,
        executor: Executor | None = None,
        journal: Journal | None = None,
        *,
        progress: bool = False,
        minutes: float | None = None,
        watch: Callable[[], object] | None = None,
        report: Callable[[str], object] = lambda text: None,
    ) -> None:
        self.executor, self.journal = executor, journal or Journal()
        self._progress, self._watch, self._minutes = progress, watch, minutes
        self._reuse = ReuseReport(self.journal, report)
        self._deadline = math.inf if minutes is None else time.monotonic() + 60 * minutes

    def run(self, tasks: Sequence[Task], label: str = "") -> list[Arrays]:
        """Each task's result, in order."""
        keys = [task.key for task in tasks]
        results = {key: found for key in keys if (found := self.journal.get(key)) is not None}
        missing = {key: task for key, task in zip(keys, tasks, strict=True) if key not in results}
        self._reuse.tell(label, found=results.keys(), missing=len(missing))
        work = self._submitted if self.executor else self._inline
        bar = tqdm(
            desc=label,
            total=len(results) + len(missing),
            initial=len(results),
            unit=" tasks",
            leave=False,
            delay=0.5,
            disable=not self._progress,
        )
        with bar, closing(work(missing)) as finished:  # type: ignore[type-var]
            for key, arrays in finished:
                self.journal.put(key, arrays)
                results[key] = arrays
                bar.update()
        return [results[key] for key in keys]

    def ask(self, task: Task) -> Arrays:
        """Run one task where the others run, and keep its result out of the journal."""
        work = self._submitted if self.executor else self._inline
        return dict(work({task.key: task}))[task.key]

    def _check_time(self) -> None:
        if time.monotonic() >= self._deadline:
            raise OutOfTime(f"{self._minutes:g} minutes are up; the same command goes on from here")

    def _inline(self, tasks: dict[str, Task]) -> Iterator[tuple[str, Arrays]]:
        for key, task in tasks.items():
            self._check_time()
            yield key, _perform(task)

    def _submitted(self, tasks: dict[str, Task]) -> Iterator[tuple[str, Arrays]]:
        assert self.executor is not None
        waiting, flying = iter(tasks.items()), dict[Future[Arrays], str]()
        done: queue.SimpleQueue[Future[Arrays]] = queue.SimpleQueue()
        try:
            for _ in tasks:
                self._check_time()
                for key, task in islice(waiting, _IN_FLIGHT - len(flying)):
                    future = self.executor.submit(_perform, task)
                    flying[future] = key
                    future.add_done_callback(done.put)
                future = self._next(done)
                yield flying.pop(future), future.result()
        except (MfbcimError, MemoryError):
            raise
        except Exception as error:
            raise DeviceError(
                f"a worker failed ({type(error).__name__}: {error}). Finished work is kept, "
                "and the same command goes on from here"
            ) from error
        finally:
            for future in flying:
                future.cancel()

    def _next(self, done: "queue.SimpleQueue[Future[Arrays]]") -> "Future[Arrays]":
        while True:
            try:
                return done.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                self._check_time()
                if self._watch:
                    self._watch()


def arrays_of(**values: Any) -> Arrays:
    return {name: np.asarray(value) for name, value in values.items()}
