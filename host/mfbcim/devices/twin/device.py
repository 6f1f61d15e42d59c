"""The twin as a device: vectors of trials shared out among the CPU's cores."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...chip.builds import Build
from ...chip.registers.core import RECORD_HEADER, SATURATION_KINDS, TRACE_HEADER
from ...chip.registers.system import STREAM_TRAILER
from ...jobs.job import Job
from ...jobs.program import Program, compile_job
from ...jobs.scaling import twin_build
from ...problems.sizes import MAX_TWIN_SPINS
from ...results.records import RunLog
from ...util.cores import cores, move_to_core
from ...util.interrupts import uninterrupted
from ..device import Device, WordExchange
from . import general, kernel, narrow, state
from .lanes import LANES

_NO_STREAM = np.zeros((0, 0), np.int32)
# A stretch is the round trips of one call to the kernel. Its work is counted in multiplications.
_PULSE_WORK = 250  # all that a pulse costs in a round trip, apart from J
_MIN_WORK = 2_000_000  # enough to dwarf the return to Python
_MAX_WORK = 400_000_000  # little enough for progress and Ctrl-C
_MAX_STRETCH = 4096  # bounds the memory for records
# While shares wait for a thread, a turn takes one of this many parts of what its share has left.
_TURNS_LEFT = 2


class _Kernel(NamedTuple):
    """A compiled kernel, with one program's tables as it takes them."""

    run: Callable[..., int]
    new_batch: Callable[..., Any]
    couplings: general.Couplings | narrow.Couplings


def _kernel_for(program: Program, emulated: bool) -> _Kernel:
    """Choose the faster kernel if it can run the program. Both give the same integers."""
    if emulated and narrow.suits(program):
        return _Kernel(kernel.run_narrow, narrow.new_batch, narrow.arrange(program))
    return _Kernel(kernel.run, general.new_batch, general.arrange(program))


class _Share:
    """Some of a job's trials, which pass through the lanes of one vector."""

    def __init__(
        self, program: Program, chosen: _Kernel, log: RunLog, job: Job, trials: range
    ) -> None:
        self.program, self.log, self.length = program, log, job.round_trips
        self._run, couplings = chosen.run, chosen.couplings
        self.cost = couplings.work + _PULSE_WORK * job.problem.n
        self.stretch = min(max(1, _MAX_WORK // self.cost), _MAX_STRETCH)
        self.batch = chosen.new_batch(job.problem.n, couplings, trials)
        self.records = state.new_records(job, trials, self.stretch)
        self._arguments = (
            state.register_words(program),
            tuple(couplings),
            tuple(self.batch),
            tuple(self.records),
        )

    @property
    def remaining(self) -> int:
        """The round trips that the vector has still to run, unless trials stop early."""
        scalars, counts = self.batch.scalars, self.batch.counts
        running = scalars[state.TRIP][scalars[state.ACTIVE] != 0].tolist()
        waiting = int(counts[state.END_TRIAL] - counts[state.NEXT_TRIAL])
        vectors_waiting = -(-waiting // LANES)
        youngest = min(running, default=self.length)
        return self.length * vectors_waiting + self.length - youngest

    def step(
        self, stretch: int, samples: np.ndarray = _NO_STREAM, out: np.ndarray = _NO_STREAM
    ) -> int:
        """Run up to `stretch` round trips, log what they leave, and return how many ran.

        A stream gives a row of `samples` for each round trip, and gets its replies in `out`.
        """
        done = self._run(*self._arguments, min(stretch, self.stretch), samples, out)
        self._log_records()
        return done

    def _log_records(self) -> None:
        """Move what the last stretch recorded and counted into the log."""
        records, log = self.records, self.log
        counts = self.batch.counts.tolist()
        self.batch.counts[: state.NEXT_TRIAL] = 0
        results = records.results[: counts[state.RESULTS]]
        if len(records.recorded_trials):
            self._log_recordings(finished=results[:, RECORD_HEADER.index("trial")])
        log.add_results(results.view(np.uint32))
        if counts[state.STATES]:
            found = records.states[: counts[state.STATES]].view(np.uint32)
            log.add_state_records(found, self.program.scaled.unit)
        if counts[state.TRACE_ROWS]:
            rows, probes = np.hsplit(records.trace[: counts[state.TRACE_ROWS]], [len(TRACE_HEADER)])
            log.add_trace_words(self.program, rows, *np.hsplit(probes, 2))
        histogram = records.histogram if len(records.histogram) else 0
        log.add_counts(counts[: len(SATURATION_KINDS)], histogram)
        records.histogram.fill(0)
        log.advance(counts[state.TRIPS_RUN])

    def _log_recordings(self, finished: np.ndarray) -> None:
        """Log the samples of those `finished` trials that were recorded."""
        records = self.records
        for trial in finished[finished <= records.recorded_trials[-1]]:
            place = trial - records.recorded_trials[0]
            samples = records.recording[place, : records.recorded_trips[place]]
            self.log.add_recording(trial, samples, self.program.sample_unit)


def _split(trials: range, threads: int) -> list[range]:
    """Split trials into shares of whole vectors, one for each thread.

    If they do not divide evenly there is one share more, so that the threads can take turns and
    all stay busy to the end.
    """
    vectors = -(-len(trials) // LANES)
    count = min(vectors, threads if vectors % threads == 0 else threads + 1)
    bounds = [vectors * k // count * LANES for k in range(count + 1)]
    return [trials[start:stop] for start, stop in pairwise(bounds)]


def _run_shares(shares: list[_Share], threads: int, log: RunLog) -> None:
    """Run the shares to their ends.

    A free thread takes a turn at the share with the most left to do, so that all end together. An
    error or Ctrl-C stops every thread after its stretch.
    """
    waiting, lock = {share: share.remaining for share in shares}, threading.Lock()
    abandoned = False

    def work(thread: int) -> None:
        if threads > 1:
            move_to_core(thread)
        share, left = None, 0
        while not abandoned:
            with lock:
                if share and left:
                    waiting[share] = left
                if not waiting:
                    return
                share = max(waiting, key=waiting.__getitem__)
                left = waiting.pop(share)
                contested = len(shares) > threads and bool(waiting)
            if contested:
                share.step(max(left // _TURNS_LEFT, _MIN_WORK // share.cost, 1))
            else:
                share.step(left)
            left = share.remaining

    with ThreadPoolExecutor(threads) as pool, log.timed():
        try:
            for future in [pool.submit(work, thread) for thread in range(threads)]:
                future.result()
        finally:
            abandoned = True


class TwinExchange(WordExchange):
    """The twin's controller alone, which runs trial after trial on samples from the host."""

    def __init__(self, job: Job, program: Program, log: RunLog) -> None:
        super().__init__(job, program, log)
        trials = range(job.first_trial, np.iinfo(np.int64).max)
        self._share = _Share(program, _kernel_for(program, emulated=False), log, job, trials)

    def words(self, samples: np.ndarray) -> np.ndarray:
        samples = np.array(samples, np.int32, order="C")
        replies = np.zeros((len(samples), samples.shape[1] + STREAM_TRAILER), np.int32)
        done = 0
        while done < len(samples):
            with uninterrupted():
                done += self._share.step(len(samples) - done, samples[done:], replies[done:])
        return replies


class TwinDevice(Device):
    """The twin of `build`, or with no build, of the smallest one that holds each job."""

    name = "twin"

    def __init__(self, build: Build | None = None) -> None:
        self._build, self.picks_build = build, build is None
        if build:
            self.arithmetic = build.arithmetic

    def _program(self, job: Job, log: RunLog, emulated: bool) -> Program:
        build = self._build or twin_build(job.problem, job.settings.arithmetic)
        program = compile_job(job, build, emulated)
        log.note_program(program, build.name)
        return program

    def run(self, job: Job, log: RunLog) -> None:
        program = self._program(job, log, emulated=True)
        chosen, parts = _kernel_for(program, emulated=True), _split(job.trial_indices, cores())
        shares = [_Share(program, chosen, log, job, part) for part in parts]
        shares[0].step(0)  # compile, or load the cached kernel, before the clock starts
        _run_shares(shares, min(cores(), len(shares)), log)

    @contextmanager
    def stream(self, job: Job, log: RunLog) -> Iterator[TwinExchange]:
        yield TwinExchange(job, self._program(job, log, emulated=False), log)

    def describe(self) -> dict[str, Any]:
        return {
            "kind": "the gateware's integers on the CPU",
            "build": self._build.name if self._build else "the smallest that holds the problem",
            "spins": self._build.spins if self._build else MAX_TWIN_SPINS,
            "cores": cores(),
        }
