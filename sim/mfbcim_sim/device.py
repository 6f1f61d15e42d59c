"""The device `sim`: the driver on a Verilated build that is chosen to suit each problem."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from itertools import pairwise
from typing import Any

from mfbcim.chip.builds import Build
from mfbcim.devices.device import Device, Exchange
from mfbcim.devices.driver import Driver
from mfbcim.jobs.job import Job
from mfbcim.jobs.program import compile_job
from mfbcim.jobs.scaling import smallest_build
from mfbcim.results.records import RunLog
from mfbcim.util.cores import cores
from mfbcim.util.interrupts import uninterrupted

from .link import SimLink


def _shares(job: Job, build: Build) -> list[Job]:
    """A job for each core, each of whole turns of overlapped trials. States are not shared out."""
    turn, trials = build.overlapped_trials, job.settings.trials
    turns = -(-trials // turn)
    count = 1 if job.sampling else min(cores(), turns)
    cuts = [min(turn * (turns * part // count), trials) for part in range(count + 1)]
    return [job.part(job.trial_indices[start:end]) for start, end in pairwise(cuts)]


class SimDevice(Device):
    """Trials are independent, so each core simulates its own copy of the gateware."""

    name = "sim"

    def __init__(self, build: Build | None = None) -> None:
        self._build, self.picks_build = build, build is None
        if build:
            self.arithmetic = build.arithmetic
        self._drivers: list[Driver] = []

    def _open(self, build: Build, count: int = 1) -> list[Driver]:
        if self._drivers and self._drivers[0].build != build:
            self.close()
        while len(self._drivers) < count:
            self._drivers.append(Driver(SimLink(build)))
        return self._drivers[:count]

    def _build_for(self, job: Job, emulated: bool) -> Build:
        build = self._build or smallest_build(job.problem, job.settings.arithmetic)
        if not self._drivers:
            compile_job(job, build, emulated)  # refuse a bad job before the wait for a compiler
        return build

    def run(self, job: Job, log: RunLog) -> None:
        build = self._build_for(job, emulated=True)
        jobs = _shares(job, build)
        drivers = self._open(build, len(jobs))
        if len(jobs) == 1:
            drivers[0].run(job, log)
            return
        abandoned = False

        def follow() -> Callable[[int], None]:
            stopped = False

            def advance(round_trips: int) -> None:
                nonlocal stopped
                log.advance(round_trips)
                if abandoned and not stopped:
                    stopped = True  # once, so that the driver can still collect what has finished
                    raise KeyboardInterrupt

            return advance

        parts = [RunLog(share, follow(), log.tally) for share in jobs]
        try:
            with ThreadPoolExecutor(len(jobs)) as pool:
                try:
                    list(pool.map(Driver.run, drivers, jobs, parts))
                finally:
                    abandoned = True
        finally:
            with uninterrupted():
                log.absorb(parts)

    def stream(self, job: Job, log: RunLog) -> AbstractContextManager[Exchange]:
        return self._open(self._build_for(job, emulated=False))[0].stream(job, log)

    def gateware(self) -> Driver:
        return self._open(self._build or Build.named("int8-128"))[0]

    def describe(self) -> dict[str, Any]:
        return {**self.gateware().describe(), "kind": "gateware under Verilator"}

    def close(self) -> None:
        while self._drivers:
            self._drivers.pop().close()
