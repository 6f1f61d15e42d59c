"""A bench that is armed and settled once, and then runs any number of jobs."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from ...chip.registers.bench import CAPTURE_SAMPLES, Source
from ...chip.registers.core import Mode
from ...devices.driver import Driver
from ...devices.queues import QueueReader
from ...errors import DeviceError, InputError
from ...jobs.calibration import Calibration
from ...jobs.job import Job, whole
from ...jobs.settings import MAX_COUNT
from ...results.records import RunLog
from ...util.validation import as_number, within
from ..cautions import warn_of
from ..configured import ConfiguredBench, timing_of
from ..lease import keeping_lease
from ..outputs import word
from ..port import BenchPort, Floats, describe
from ..servos import flag_trips
from ..watcher import NOBODY, Watcher
from .checks import check_job, check_same_bench
from .faults import read_counts, report_faults
from .flags import FlagReader
from .levels import dark_trips, linearising_table, output_registers
from .lock_state import LockState, read_lock_state
from .recording import check_recorder_holds
from .resize import resize
from .settle import settle
from .trigger import TriggerWait

_REST_MARGIN_TRIPS = 8
_LOOK_SECONDS = 0.1  # between two looks for a fault, in a wait


class LockedBench:
    """A bench whose servos and locks hold, as `Machine.lock` gives it.

    A script uses `state`, `wait` and `capture`. It is armed only once: after a fault, or a run
    that was cut short, it stays disarmed.

    Attributes:
        calibration: The `Calibration` from which it was set up.
        spins: The size of the largest problem that it has room for.
    """

    def __init__(
        self, driver: Driver, calibration: Calibration, spins: int | None, watcher: Watcher = NOBODY
    ) -> None:
        """Set the bench up from the calibration, and leave the outputs disarmed."""
        self._outputs, (loop_delay, _) = output_registers(calibration), calibration.delays
        if spins is None:
            roomiest = timing_of(driver, calibration, driver.build.spins)
            spins = max(roomiest.most_spins(loop_delay), 1)
        self.calibration, self.spins = calibration, whole("spins", spins, 1, MAX_COUNT)
        timing = timing_of(driver, calibration, self.spins)
        timing.check_fit(self.spins, loop_delay)
        warn_of(calibration)

        self._driver, self._watcher = driver, watcher
        self._why_disarmed: str | None = None  # once the user has been told
        driver.flush()
        driver.registers.known.clear()  # the board may have been reset since it was last used
        self._port = port = BenchPort(driver, calibration.setup, watcher)
        self._bench = bench = ConfiguredBench(driver, port, calibration)
        port.set_guards()
        port.registers["spins"] = self.spins
        bench.set_frame(timing, calibration.sync)
        check_same_bench(port, calibration)
        port.registers.load("linearise", linearising_table(calibration.modulator_peak))
        bench.condition()
        bench.restart_loops()

    def state(self) -> LockState:
        """Read the loop's gain and the levels that the servos and the locks have reached.

        Raises:
            DeviceError: The outputs are no longer armed. The message says why.
        """
        self._check_armed()
        state = read_lock_state(self._bench)
        self._check_armed()
        return state

    def capture(self, samples: int = CAPTURE_SAMPLES) -> Floats:
        """Return raw samples in a row from the ADC, in full scales, from the first spin slot on.

        Raises:
            DeviceError: The outputs are no longer armed. The message says why.
        """
        samples = whole("samples", samples, 1, CAPTURE_SAMPLES)
        self._check_armed()
        return self._port.capture(samples, source=Source.CLOCKS)

    def wait(self, seconds: float) -> None:
        """Wait for so many seconds, as `time.sleep` would, but raise a fault as soon as it comes.

        Raises:
            DeviceError: The outputs are no longer armed. The message says why.
        """
        end = time.monotonic() + within("seconds", as_number("seconds", seconds), 0, math.inf)
        self._check_armed()
        while (seconds_left := end - time.monotonic()) > 0:
            self._port.pass_seconds(min(seconds_left, _LOOK_SECONDS))
            self._check_armed()

    @contextmanager
    def armed(self) -> Iterator[None]:
        """Arm the outputs and wait for the loops to settle. However the block ends, disarm."""
        # These narrow the limits, which only disarming undoes. So they wait for every refusal.
        self._port.registers.write(self._outputs)
        try:
            with self._port.armed():
                settle(self._bench)
                yield
        finally:
            self._why_disarmed = self._why_disarmed or "the `with` block has ended"

    @contextmanager
    def unattended(self) -> Iterator[None]:
        """Keep the lease through a block that may leave the link alone for any time.

        As the block ends, raise a fault that came meanwhile and has not been raised yet.
        """
        with keeping_lease(self._port.registers, self.calibration.setup.watchdog_seconds):
            yield
        if self._why_disarmed is None:
            self._check_armed()

    def disarm(self, why: str) -> None:
        """Disarm for good. Any later use is refused with the first reason that was given."""
        self._why_disarmed = self._why_disarmed or why
        # If the link is what failed, the watchdog disarms instead.
        with suppress(DeviceError):
            self._port.stand_down()

    def _check_armed(self) -> None:
        name = self._port.name
        if self._why_disarmed is None and not self._port.registers["armed"]:
            faults = self._port.faults()
            self.disarm(describe(faults) or "the board was reset, or something else disarmed it")
        if self._why_disarmed:
            raise DeviceError(
                f"{name}: the outputs are at their safe codes and the locks are off, since "
                f"{self._why_disarmed}"
            )

    def check(self, job: Job) -> None:
        """Refuse a job that cannot run here. That leaves the outputs as they are."""
        if job.calibration != self.calibration:
            raise InputError(
                "the bench is locked from another calibration; leave `calibration` out to use that"
            )
        if job.problem.n > self.spins:
            raise InputError(
                f"the problem has {job.problem.n} spins, and the bench is locked with room for "
                f"{self.spins}"
            )
        check_job(self._driver, job, self.calibration)
        check_recorder_holds(self._driver, job, self._bench.timing, self._port.pulse_rate_mhz)

    def run(self, logs: Sequence[RunLog]) -> None:
        """Run each log's job into it. If one is cut short, the logs keep the finished trials."""
        self._check_armed()
        try:
            for log in logs:
                self._run_job(log)
        except BaseException:
            # A round trip that is stopped midway may miss its deadline, and so disarm anyway.
            self.disarm("a run failed or was interrupted")
            raise

    def _run_job(self, log: RunLog) -> None:
        port, calibration = self._port, self.calibration
        resize(self._bench, log.job.problem.n)
        # With pilots, the baseline's servo takes the ADC's offset away before the controller.
        overrides = {"adc_offset": 0 if calibration.pilots else word(calibration.adc_offset)}
        # A large problem may take longer to compile than the watchdog allows.
        with keeping_lease(port.registers, calibration.setup.watchdog_seconds):
            reader = self._driver.load(log.job, log, Mode.BENCH, overrides, flush=False)
        port.registers["triggered"] = 1 if log.job.triggered else 0
        counts_before = read_counts(port)
        self._run_trials(reader)
        report_faults(port, log, counts_before)

    def _run_trials(self, reader: QueueReader) -> None:
        """Start the loaded job, and collect its trials and their flags."""
        port, calibration, driver = self._port, self.calibration, self._driver
        flags = FlagReader(port.registers, reader.log)
        reader.listeners += [flags.collect, lambda: self._watcher.polled(driver)]
        # Between trials the gateware rests in the dark, and waits for a sagged gain to return. The
        # driver must not take that for a hang, so it is told of twice the longest rest.
        rest_trips = dark_trips(calibration) + port.registers["sag_trips"] + _REST_MARGIN_TRIPS
        rest_clocks = 2 * rest_trips * self._bench.timing.frame_clocks
        trigger = TriggerWait(port, reader.log)
        try:
            # A fault stops the run in the gateware, and the driver then collects what had finished.
            driver.follow(reader, rest_clocks, is_waiting=trigger.is_awaited)
        finally:
            with suppress(DeviceError):
                port.pass_trips(flag_trips(calibration) + 2)  # the last trial may still gain a flag
                reader.check_token()
                flags.collect(ended=True)
