"""The Python interface: a machine, and the runs and streams that it serves."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from .bench.by_hand import ManualBench
from .bench.calibrate import calibrate
from .bench.calibrate.report import CalibrationReport
from .bench.calibrate.stored_setup import document_setup, setup_changes, setup_for
from .bench.digitiser import Hints
from .bench.loopback import loopback as check_cable
from .bench.port import bench_driver
from .bench.run import run_on_bench
from .bench.run.locked import LockedBench
from .bench.watcher import NOBODY
from .chip.arithmetic import FULL
from .chip.builds import Build
from .chip.registers.bench import CAPTURE_SAMPLES
from .devices import open_device
from .devices.device import Device, Exchange, Reply
from .devices.selftest import Check, checks
from .errors import InputError
from .files.atomic import check_distinct, check_writable
from .files.source import Source
from .jobs.calibration import Calibration, Setup, as_calibration
from .jobs.job import TRIGGER_TIMEOUT, Job, Sampling, Tracing
from .jobs.portfolio import device_jobs
from .jobs.presets import DEFAULT_PRESET
from .jobs.request import CUSTOM, Request, with_arithmetic
from .jobs.settings import MAX_COUNT, Settings, checked
from .problems.labels import by_label
from .problems.problem import real_array
from .results.merge import result_of
from .results.plotting.figure import check_figure_path
from .results.recording import check_recording_memory
from .results.records import RunLog, TrialTally
from .results.report import warn_of_losses
from .results.reserve import MemoryReserve
from .results.result import Result
from .util.interrupts import interruptible, uninterrupted
from .util.notes import each_note_once


class Stream:
    """A controller that waits for the host's samples. When one trial ends the next begins."""

    def __init__(self, exchange: Exchange, log: RunLog, device: str, preset: str) -> None:
        self._exchange, self._log, self._names = exchange, log, (device, preset)
        self._open = True
        self.settings = log.job.settings

    def exchange(self, samples: Any) -> Reply:
        """Measured amplitudes g m for one round trip [N], or for many [round trips, N]."""
        if not self._open:
            raise InputError("the stream is closed")
        n, labels = self._log.job.problem.n, self._log.job.problem.labels
        samples = real_array(by_label(samples, labels, n, "samples"), "samples")
        if samples.ndim not in (1, 2) or samples.shape[-1] != n or not samples.size:
            raise InputError(f"a round trip has {n} samples; got an array of shape {samples.shape}")
        with self._log.timed():
            reply = self._exchange(np.atleast_2d(samples))
        return Reply(*(part[0] for part in reply)) if samples.ndim == 1 else reply

    @property
    def result(self) -> Result:
        """The finished trials. It is complete once the stream's `with` block has ended."""
        return Result.gathered(self._log, *self._names)


class Machine:
    """An open device.

    Attributes:
        partial: After a run that was interrupted or failed, the `Result` of what it finished.
        calibration_report: After `calibrate`, what it found. Print it, or call its `plot(path)`.
    """

    def __init__(self, device: Any = "twin", build: str | Build | None = None) -> None:
        self.device = open_device(device, None if build is None else Build.named(build))
        self.name = os.fspath(device) if isinstance(device, str | os.PathLike) else self.device.name
        self.partial: Result | None = None
        self.calibration_report: CalibrationReport | None = None
        self.watcher = NOBODY
        self._open = True
        self._locked: LockedBench | None = None
        self._manual: ManualBench | None = None

    def __enter__(self) -> "Machine":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._open = False
        try:
            if self._locked:
                self._locked.disarm("the machine was closed")
            if self._manual:
                self._manual.disarm()
        finally:
            self.device.close()

    def _check_open(self) -> None:
        if not self._open:
            raise InputError(f"the machine on {self.name} is closed")

    def _check_not_by_hand(self) -> None:
        self._check_open()
        if self._manual:
            raise InputError(
                f"the bench on {self.name} is being driven by hand; leave that `with` block first"
            )

    def _check_unlocked(self, action: str) -> None:
        """Refuse an action that would bring the gateware to rest, and so disarm a locked bench."""
        self._check_not_by_hand()
        if self._locked:
            raise InputError(
                f"the bench on {self.name} is locked; leave the `with` block before you {action}"
            )

    def info(self) -> dict[str, Any]:
        """Return the facts about the device that `mfbcim info` prints."""
        self._check_open()
        return {"device": self.name, **self.device.describe()}

    def solve(
        self,
        problem: Any,
        *,
        preset: str = DEFAULT_PRESET,
        settings: Settings | Mapping[str, Any] | None = None,
        trials: int | None = None,
        round_trips: int | None = None,
        seed: int | None = None,
        first_trial: int = 0,
        target: float | None = None,
        mode: str = "emulate",
        calibration: Any = None,
        tracing: Tracing | None = None,
        sampling: Sampling | None = None,
        record: int = 0,
        triggered: bool = False,
        trigger_timeout: float = TRIGGER_TIMEOUT,
        progress: bool = False,
    ) -> Result:
        """Look for the best spins of a problem on this device.

        Args:
            problem: A `Problem`, a file's path, a NumPy array or SciPy sparse matrix (as J), a
                NetworkX graph (as MAX-CUT) or a dimod model.
            preset: The name of what chooses the settings. The default, `"auto"`, chooses them from
                the problem.
            settings: A mapping of changes to the preset's settings, or a whole `Settings`, which
                replaces the preset. If a change makes `auto` run another rule, the logger `mfbcim`
                says so.
            trials: The trials in the run. By default the preset chooses.
            round_trips: The round trips in a trial. By default the preset chooses.
            seed: The seed of the emulated noise, from 0 to 2^32 - 1. By default one is drawn, and
                the result reports it.
            first_trial: The index of the first trial, for splitting a run into parts.
            target: A value of the objective. A trial ends as soon as it reaches it.
            mode: `"emulate"` for emulated optics, or `"bench"` to drive real ones.
            calibration: In bench mode, a `Calibration` or the path of a file that holds one.
                Within `lock`, it is by default the one that was locked from.
            tracing: A `Tracing`, to follow the first trial in the result's `trace`.
            sampling: A `Sampling`, to count energies and keep low states in the result's `samples`.
            record: How many trials, from the first, have every sample kept in the result's
                `recording`.
            triggered: In bench mode, whether each trial waits for a rising edge on `trigger_in`.
            trigger_timeout: The seconds for which a trial may wait so, before the run fails.
            progress: Whether to show a progress bar on standard error.

        Returns:
            The `Result`, with each trial's best spins and their value on the problem as given.

        Raises:
            InputError: An argument cannot be used, or the build cannot hold the job.
            DeviceError: The device or its link failed. If the run had begun, the exception's
                `partial` has the trials that finished, as that of a `KeyboardInterrupt` does.
        """
        if self._locked and mode == "bench" and calibration is None:
            calibration = self._locked.calibration
        request = Request(
            problem,
            preset=preset,
            settings=settings,
            trials=trials,
            round_trips=round_trips,
            seed=seed,
            first_trial=first_trial,
            target=target,
            mode=mode,
            calibration=calibration,
            tracing=tracing,
            sampling=sampling,
            record=record,
            triggered=triggered,
            trigger_timeout=trigger_timeout,
        )
        return self.run(request.plan(self.device.required_arithmetic), request.preset, progress)

    def run(self, job: Job, preset: str = CUSTOM, progress: bool = False) -> Result:
        """Run a job that is already planned. `preset` is only the name that the result reports.

        `machine.run(result.job)` repeats a run. In emulation the repeat is exact.
        """
        self._check_not_by_hand()
        if not job.calibration:
            self._check_unlocked('emulate, or give mode="bench"')
        check_recording_memory(job)
        total = job.settings.trials * job.round_trips
        bar = tqdm(
            total=total,
            unit=" trips",
            unit_scale=True,
            leave=False,
            delay=0.5,
            disable=not progress,
        )
        self.partial = None
        tally, reserve = TrialTally(job.settings.trials), MemoryReserve(job.problem.n)

        def advance(round_trips: int) -> None:
            bar.update(round_trips)
            reserve.cover(tally.finished)

        logs = [(batch, RunLog(part, advance, tally)) for batch, part in device_jobs(job)]
        self.watcher.began(job, logs)
        try:
            with uninterrupted():
                try:
                    with bar, reserve, interruptible(), each_note_once():
                        self._fill([log for _, log in logs])
                finally:
                    self.partial = result = result_of(job, logs, self.name, preset)
                    # Scoring comes second: if it runs out of memory, `partial` has the trials.
                    _ = result.trial_values
            warn_of_losses(result)
        except (Exception, KeyboardInterrupt) as error:
            error.partial = self.partial  # type: ignore[union-attr]
            raise
        self.partial = None
        return result

    def _fill(self, logs: list[RunLog]) -> None:
        """Run each log's job into it."""
        if logs[0].job.calibration:
            run_on_bench(self.device, logs, self.watcher, self._locked)
        else:
            for log in logs:
                self.device.run(log.job, log)

    @contextmanager
    def lock(
        self, calibration: Calibration | Source, *, spins: int | None = None
    ) -> Iterator[LockedBench]:
        """Arm a bench, let its servos and locks settle, and hold them through a `with` block.

        Within the block, `solve(..., mode="bench")` neither disarms nor settles again, and your
        own code may take any time. However the block ends, the outputs are disarmed. A fault, or a
        run that is cut short, disarms them too, and nothing in the block arms them again.

        Args:
            calibration: A `Calibration` or the path of a file that holds one.
            spins: The size of the largest problem to leave room for. The pilots follow so many
                slots. By default it is as many as fit.

        Yields:
            The locked bench. Its `state()` reads the gain and the locks, and its `wait(seconds)`
            sleeps until a fault, or for so long.

        Raises:
            InputError: An argument cannot be used, or the device has no converters.
            DeviceError: The bench does not match the calibration, or a fault has disarmed it. A
                fault between runs is raised by the next call, or else as the block ends.
        """
        self._check_unlocked("lock it again")
        driver = bench_driver(self.device)
        bench = LockedBench(driver, as_calibration(calibration), spins, self.watcher)
        with bench.armed(), bench.unattended():
            try:
                self._locked = bench
                yield bench
            finally:
                self._locked = None

    @contextmanager
    def stream(
        self,
        problem: Any,
        *,
        preset: str = "paper",
        settings: Settings | Mapping[str, Any] | None = None,
        round_trips: int | None = None,
        target: float | None = None,
        endless: bool = False,
    ) -> Iterator[Stream]:
        """Run the controller alone, on samples that the host supplies, within a `with` block.

        The options are those of `solve`. An `endless` trial goes on after `round_trips`, which
        then only time the ramps.
        """
        self._check_unlocked("stream")
        # The host sees each energy, so the problem is not presolved.
        if isinstance(settings, Mapping | None):
            settings = {**(settings or {}), "presolve": "off"}
        request = Request(
            problem,
            preset=preset,
            settings=settings,
            round_trips=round_trips,
            target=target,
            seed=0,
        )
        job = request.plan(self.device.arithmetic)
        # The controller goes from trial to trial by itself, and so keeps to one rule.
        streamed = job.settings.changed({"trials": MAX_COUNT, "rules": None, "presolve": "off"})
        job = replace(job, settings=streamed, endless=endless)
        log = RunLog(job)
        with self.device.stream(job, log) as exchange:
            stream = Stream(exchange, log, self.name, preset)
            try:
                yield stream
            finally:
                stream._open = False

    def selftest(
        self, *, loopback: bool = False, on_check: Callable[[Check], object] | None = None
    ) -> list[Check]:
        """Check a board and its link, as `mfbcim selftest` does. A failed check raises nothing.

        Args:
            loopback: Whether also to test a cable from the feedback DAC to the ADC. Only this
                arms the outputs, and it drives that DAC over its whole range.
            on_check: A function to call with each check as it ends.

        Returns:
            The checks. Each has a `name`, a `detail`, and a `status` of `"passed"`, `"failed"` or
            `"skipped"`.

        Raises:
            InputError: The device is no gateware.
        """
        self._check_unlocked("test the board")
        driver = self.device.gateware()
        if driver is None:
            raise InputError(f"device {self.name} is no gateware; name a board, or sim")
        done = []
        for check in checks(driver, {"loopback": check_cable} if loopback else None):
            done.append(check)
            if on_check:
                on_check(check)
        return done

    @document_setup
    def calibrate(
        self,
        *,
        out: Source | None = None,
        plot: Source | None = None,
        setup: Source | Calibration | Setup | None = None,
        full_scale: float | None = None,
        progress: bool = False,
        adc_coding: int | None = None,
        dac_coding: int | None = None,
        dac_safe: int | None = None,
        pump_safe: int | None = None,
        dac_low: float | None = None,
        dac_high: float | None = None,
        pump_low: float | None = None,
        pump_high: float | None = None,
        pump_off: float | None = None,
        spare_drive: float | None = None,
        spare_pump: float | None = None,
        first_slot: int | None = None,
        dark_trips: int | None = None,
        lock_seconds: float | None = None,
        watchdog_seconds: float | None = None,
        j: float | None = None,
        clock: str | None = None,
        pilots: str | None = None,
        locks: str | None = None,
        slow_low: float | None = None,
        slow_high: float | None = None,
        slow_safe: float | None = None,
    ) -> Calibration:
        """Measure the bench, as `mfbcim calibrate` does. This drives every output to its limits.

        The keywords are the command's flags. Those from `adc_coding` on are the bench's setup,
        in which levels are shares of a DAC's full scale. One that is left out keeps the value that
        `out` or `setup` holds, and otherwise takes the default below.

        Args:
            out: A file to store the calibration in. If it holds one already, its setup is kept.
            plot: A .png, .pdf or .svg file to draw the measurements in.
            setup: The setup to start from: a `Setup`, a `Calibration` or the path of one.
            full_scale: The amplitude g mu that fills the ADC. By default it is measured.
            progress: Whether to name each step on standard error as it begins.
            {setup}

        Returns:
            The `Calibration`, for `solve`. Its `save(path)` stores it, and `calibration_report`
            describes it.

        Raises:
            InputError: An argument cannot be used, or the device has no converters.
            DeviceError: The bench cannot be used as it is. The message says what to adjust.
        """
        changes = setup_changes(locals())
        self._check_unlocked("calibrate")
        driver, full_scale = bench_driver(self.device), checked("full_scale", full_scale)
        if out:
            check_writable(out)
        if plot:
            check_figure_path(plot)
        check_distinct(out, plot)
        setup = setup_for(out, changes, setup)

        def begin(step: str) -> None:
            if progress:
                print(step, file=sys.stderr)
            self.watcher.stepped(step)

        self.calibration_report = None
        seen = calibrate(driver, setup, full_scale, begin, self.watcher)
        self.calibration_report = CalibrationReport(seen, partial(solve, device="reference"))
        if out:
            seen.calibration.save(out)
        if plot:
            self.calibration_report.plot(plot)
        return seen.calibration

    @contextmanager
    def by_hand(
        self,
        calibration: Calibration | Source | None = None,
        *,
        setup: Source | Calibration | Setup | None = None,
        slots: int | None = None,
        slot_clocks: int | None = None,
        **changes: Any,
    ) -> Iterator[ManualBench]:
        """Drive a bench by hand within a `with` block, as `mfbcim align` does.

        The bench starts disarmed, and however the block ends, it is disarmed again.

        Args:
            calibration: A `Calibration` or the path of one, if there is one yet. It gives the
                setup, the round trip's length, the loop's delay and the modulator's null.
            setup: The setup to start from in its place: a `Setup`, a `Calibration` or a path.
            slots: The slots in a round trip, if there is no sync to tell.
            slot_clocks: The converters' clocks in a slot. By default it is the build's.
            **changes: Changes to the setup, as for `calibrate`, such as `pump_high=0.6`.

        Yields:
            The bench. Its `drive` sets the outputs, and its `arm` puts that into effect.

        Raises:
            InputError: An argument cannot be used, or the device has no converters.
            DeviceError: A fault has disarmed the bench. It is raised by the next call, or else as
                the block ends.
        """
        self._check_unlocked("drive it by hand")
        known = None if calibration is None else as_calibration(calibration)
        setup = setup_for(None, changes, setup or known)
        hints = Hints(slots, slot_clocks)
        with ManualBench(self.device, setup, hints, known, self.watcher) as bench:
            try:
                self._manual = bench
                yield bench
            finally:
                self._manual = None

    def capture(self, samples: int = CAPTURE_SAMPLES, **options: Any) -> NDArray[np.float64]:
        """Return up to 2,048 raw samples in a row from a bench's ADC, in full scales.

        Nothing is armed. With a sync, they begin at slot 0. The options are those of `by_hand`,
        such as `calibration`, `adc_coding` or `clock`. Within `lock` or `by_hand` it takes none,
        and leaves the outputs as they are.
        """
        if (held := self._locked or self._manual) and not options:
            return held.capture(samples)
        with self.by_hand(**options) as bench:
            return bench.capture(samples)


def open(device: Any = "twin", build: str | Build | None = None) -> Machine:
    """Open a device for any number of runs and streams.

    Args:
        device: `"twin"` (the gateware's arithmetic on this computer), `"reference"` (floating
            point), `"sim"` (the simulated gateware), `"pynq"`, a serial port, a pyserial URL or a
            `Link`.
        build: A build, or its name, such as `"int8-128"`. By default twin and sim take the
            smallest that holds each problem. A board has its own, which must be this one.

    Returns:
        The `Machine`. Close it when you have done, or use it in a `with` block.

    Raises:
        InputError: There is no such device or build, or a board holds another build.
        DeviceError: The device cannot be reached, or does not answer as this gateware does.
    """
    return Machine(device, build)


def solve(
    problem: Any,
    device: Any = "twin",
    *,
    build: str | Build | None = None,
    preset: str = DEFAULT_PRESET,
    settings: Settings | Mapping[str, Any] | None = None,
    trials: int | None = None,
    round_trips: int | None = None,
    seed: int | None = None,
    first_trial: int = 0,
    target: float | None = None,
    mode: str = "emulate",
    calibration: Any = None,
    tracing: Tracing | None = None,
    sampling: Sampling | None = None,
    record: int = 0,
    triggered: bool = False,
    trigger_timeout: float = TRIGGER_TIMEOUT,
    progress: bool = False,
) -> Result:
    """Open a device, look for the best spins of a problem on it, and close it.

    Args:
        problem: A `Problem`, a file's path, a NumPy array or SciPy sparse matrix (as J), a
            NetworkX graph (as MAX-CUT) or a dimod model.
        device: `"twin"` (the gateware's arithmetic on this computer), `"reference"` (floating
            point), `"sim"` (the simulated gateware), `"pynq"`, a serial port, a pyserial URL or a
            `Link`.
        build: A build, or its name, such as `"int8-128"`. By default twin and sim take the
            smallest that holds each problem. A board has its own, which must be this one.
        preset: The name of what chooses the settings. The default, `"auto"`, chooses them from
            the problem.
        settings: A mapping of changes to the preset's settings, or a whole `Settings`, which
            replaces the preset. If a change makes `auto` run another rule, the logger `mfbcim`
            says so.
        trials: The trials in the run. By default the preset chooses.
        round_trips: The round trips in a trial. By default the preset chooses.
        seed: The seed of the emulated noise, from 0 to 2^32 - 1. By default one is drawn, and
            the result reports it.
        first_trial: The index of the first trial, for splitting a run into parts.
        target: A value of the objective. A trial ends as soon as it reaches it.
        mode: `"emulate"` for emulated optics, or `"bench"` to drive real ones.
        calibration: In bench mode, a `Calibration` or the path of a file that holds one.
        tracing: A `Tracing`, to follow the first trial in the result's `trace`.
        sampling: A `Sampling`, to count energies and keep low states in the result's `samples`.
        record: How many trials, from the first, have every sample kept in the result's `recording`.
        triggered: In bench mode, whether each trial waits for a rising edge on `trigger_in`.
        trigger_timeout: The seconds for which a trial may wait so, before the run fails.
        progress: Whether to show a progress bar on standard error.

    Returns:
        The `Result`, with each trial's best spins and their value on the problem as given.

    Raises:
        InputError: An argument cannot be used, or the build cannot hold the job.
        DeviceError: The device or its link failed. If the run had begun, the exception's
            `partial` has the trials that finished, as that of a `KeyboardInterrupt` does.
    """
    request = Request(
        problem,
        preset=preset,
        settings=settings,
        trials=trials,
        round_trips=round_trips,
        seed=seed,
        first_trial=first_trial,
        target=target,
        mode=mode,
        calibration=calibration,
        tracing=tracing,
        sampling=sampling,
        record=record,
        triggered=triggered,
        trigger_timeout=trigger_timeout,
    )
    with Machine(device, build) as machine:
        job = request.plan(machine.device.required_arithmetic)
        return machine.run(job, request.preset, progress)


def plan(
    problem: Any,
    *,
    preset: str = DEFAULT_PRESET,
    settings: Settings | Mapping[str, Any] | None = None,
    trials: int | None = None,
    round_trips: int | None = None,
    seed: int | None = None,
    first_trial: int = 0,
    target: float | None = None,
    mode: str = "emulate",
    calibration: Any = None,
    tracing: Tracing | None = None,
    sampling: Sampling | None = None,
    record: int = 0,
    triggered: bool = False,
    trigger_timeout: float = TRIGGER_TIMEOUT,
) -> Job:
    """Make the job that `solve` would run on a device of full arithmetic, without opening one."""
    request = Request(
        problem,
        preset=preset,
        settings=settings,
        trials=trials,
        round_trips=round_trips,
        seed=seed,
        first_trial=first_trial,
        target=target,
        mode=mode,
        calibration=calibration,
        tracing=tracing,
        sampling=sampling,
        record=record,
        triggered=triggered,
        trigger_timeout=trigger_timeout,
    )
    return request.plan(FULL)


def suited(device: Device, settings: Any) -> Any:
    """Add a device's arithmetic to the `settings` for `plan`. Only released programs call this."""
    if device.arithmetic != FULL and isinstance(settings, Mapping | None):
        return with_arithmetic(settings or {}, device.arithmetic)
    return settings
