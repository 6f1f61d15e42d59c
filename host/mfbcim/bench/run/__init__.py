"""Runs a job on real optics, from a calibration. However a run ends, the outputs are disarmed.

`run_on_bench` has the stages in order:

    checks.py      refuses a job or a bench that does not match the calibration, before arming
    recording.py   refuses a recording that the build could not keep whole
    levels.py      gives the DACs the gains and the table that undo the bench's own
    settle.py      finds the pulses again once armed, and waits for the servos and the locks
    flags.py       reads why each trial might not be trusted, while the trials run
    faults.py      reports clipping and faults, after disarming
"""

from contextlib import suppress

from ...chip.registers.core import Mode
from ...devices.device import Device
from ...devices.queues import QueueReader
from ...errors import DeviceError, InputError
from ...jobs.job import Job
from ...results.records import RunLog
from ..cautions import warn_of
from ..configured import ConfiguredBench, timing_of
from ..outputs import word
from ..port import BenchPort, bench_driver
from ..servos import flag_trips
from ..timing import Timing
from ..watcher import NOBODY, Watcher
from .checks import check_rule_has_memory, check_same_bench
from .faults import report_faults
from .flags import FlagReader
from .levels import dark_trips, linearising_table, output_registers
from .recording import check_recorder_holds
from .settle import settle

_REST_MARGIN_TRIPS = 8


def run_on_bench(device: Device, job: Job, log: RunLog, watcher: Watcher = NOBODY) -> None:
    """Run the job's trials into `log`, which keeps those that finished if a fault stops the run."""
    calibration = job.calibration
    if calibration is None:
        raise InputError("bench mode needs a calibration; `mfbcim calibrate` makes one")
    driver = bench_driver(device)
    outputs = output_registers(calibration)
    timing = timing_of(driver, calibration, job.problem.n)
    timing.check_fit(job.problem.n, loop_delay=calibration.delays[0])
    check_rule_has_memory(job, calibration)
    warn_of(calibration)

    # With pilots, the baseline's servo takes the ADC's offset away before the controller sees it.
    adc_offset = 0 if calibration.pilots else word(calibration.adc_offset)
    # Loading a job brings the gateware to rest, so it comes before the bench is set up.
    reader = driver.load(job, log, Mode.BENCH, {"adc_offset": adc_offset})
    port = BenchPort(driver, calibration.setup, watcher)
    check_recorder_holds(driver, job, timing, port.pulse_rate_mhz)
    bench = ConfiguredBench(driver, port, calibration)
    _set_up(bench, timing, outputs)

    with port.armed():
        settle(bench)
        _run_trials(bench, reader, watcher)
    report_faults(port, log)


def _set_up(bench: ConfiguredBench, timing: Timing, outputs: dict[str, int]) -> None:
    """Write all that the calibration decides. The outputs are not yet armed."""
    port, calibration = bench.port, bench.calibration
    port.set_guards()
    bench.set_frame(timing, calibration.sync)
    check_same_bench(port, calibration)
    port.registers.write(outputs)
    port.registers.load("linearise", linearising_table(calibration.modulator_peak))
    bench.condition()
    bench.restart_loops()


def _run_trials(bench: ConfiguredBench, reader: QueueReader, watcher: Watcher) -> None:
    """Start the loaded job on an armed bench, and collect its trials and their flags."""
    port, calibration = bench.port, bench.calibration
    flags = FlagReader(port.registers, reader.log)
    reader.listeners += [flags.collect, lambda: watcher.polled(bench.driver)]
    # Between trials the gateware rests in the dark, and waits for a sagged gain to return. The
    # driver must not take that for a hang, so it is told of twice the longest rest.
    rest_trips = dark_trips(calibration) + port.registers["sag_trips"] + _REST_MARGIN_TRIPS
    try:
        # A fault stops the run in the gateware, and the driver then collects what had finished.
        bench.driver.follow(reader, rest_clocks=2 * rest_trips * bench.timing.frame_clocks)
    finally:
        with suppress(DeviceError):
            port.pass_trips(flag_trips(calibration) + 2)  # the last trial may still gain a flag
            reader.check_token()
            flags.collect(ended=True)
