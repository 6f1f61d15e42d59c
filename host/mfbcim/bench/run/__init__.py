"""Runs jobs on real optics, from a calibration.

`LockedBench`, in locked.py, sets the bench up and arms it once, for any number of jobs. It takes
these stages in order:

    levels.py      gives the DACs the gains and the table that undo the bench's own
    checks.py      refuses a job or a bench that does not match the calibration, before arming
    recording.py   refuses a recording that the build could not keep whole
    settle.py      finds the pulses again once armed, and waits for the servos and the locks
    resize.py      makes room for each job's spins, and keeps the pilots where they are
    trigger.py     gives up on a trigger that does not come
    flags.py       reads why each trial might not be trusted, while the trials run
    faults.py      reports clipping and faults, after each job
    lock_state.py  reads the servos and the locks, between jobs
"""

from collections.abc import Sequence
from contextlib import nullcontext

from ...devices.device import Device
from ...results.records import RunLog
from ..port import bench_driver
from ..watcher import Watcher
from .levels import linearising_table as linearising_table  # these two were released here
from .levels import output_registers as output_registers
from .locked import LockedBench


def run_on_bench(
    device: Device, logs: Sequence[RunLog], watcher: Watcher, locked: LockedBench | None = None
) -> None:
    """Run the jobs of one problem, each into its log, which keeps the trials that finished.

    Unless the bench is `locked` already, it is armed for these jobs alone.
    """
    first = logs[0].job
    assert first.calibration is not None
    bench = locked or LockedBench(bench_driver(device), first.calibration, first.problem.n, watcher)
    for log in logs:
        bench.check(log.job)
    with nullcontext() if locked else bench.armed():
        bench.run(logs)
