"""Refuses a run that cannot work, before any output is armed."""

from ...devices.driver import Driver
from ...errors import DeviceError, InputError
from ...jobs.calibration import Calibration
from ...jobs.job import Job
from ...jobs.program import compile_job
from ..port import BenchPort

_RATE_TOLERANCE = 0.01  # the share by which the pulse rate may differ from the calibration's


def check_job(driver: Driver, job: Job, calibration: Calibration) -> None:
    """Make every check of a job of one rule, but that of its size."""
    check_rule_has_memory(job, calibration)
    compile_job(job, driver.build, emulated=False)  # refuses what the build cannot hold


def check_rule_has_memory(job: Job, calibration: Calibration) -> None:
    """Something must carry amplitudes into the next round trip: a cavity, or else the rule."""
    settings = job.settings
    if not (calibration.has_cavity or any(settings.extremes("self_feedback")) or settings.momentum):
        raise InputError(
            "this loop has no cavity, and this rule has no self-feedback to take its place. Use "
            "--preset momentum, or set self_feedback"
        )


def check_same_bench(port: BenchPort, calibration: Calibration) -> None:
    """The pulse rate and the sync's period must be those that were calibrated."""
    rate, sync_slots = calibration.pulse_rate_mhz, port.sync_slots
    if rate and abs(port.pulse_rate_mhz / rate - 1) > _RATE_TOLERANCE:
        raise DeviceError(
            f"{port.name}: pulses come at {port.pulse_rate_mhz:.5g} MHz, but came at {rate:.5g} "
            "MHz for the calibration; check the laser's lock, or calibrate again"
        )
    if calibration.sync and sync_slots != calibration.slots:
        seen = f"comes every {sync_slots:g} slots" if sync_slots else "is missing"
        raise DeviceError(
            f"{port.name}: the round-trip sync {seen}, but the calibration is of a cavity of "
            f"{calibration.slots}; check the sync, or calibrate again"
        )
