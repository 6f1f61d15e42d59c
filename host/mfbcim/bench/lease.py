"""Keeps the outputs armed while the thread that drives the bench is busy with something else."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ..devices.registers import Registers
from ..errors import DeviceError

_RENEWALS = 4  # within the watchdog's span, so that a late one does no harm


@contextmanager
def keeping_lease(registers: Registers, watchdog_seconds: float) -> Iterator[None]:
    """Within this block, a thread renews the lease whenever the link has been quiet for a while.

    It only renews: a lease that has ended stays so. It ends with the process, and stands still if
    that is stopped, so the watchdog still disarms the outputs of a host that is gone.
    """
    ended, quiet_seconds = threading.Event(), watchdog_seconds / _RENEWALS

    def renew() -> None:
        # If the link fails the lease ends, and the next call on the machine raises the cause.
        with suppress(DeviceError):
            while True:
                seconds_left = registers.used_at + quiet_seconds - time.monotonic()
                if ended.wait(max(seconds_left, 0)):
                    return
                if seconds_left <= 0:
                    registers.send_heartbeat()

    keeper = threading.Thread(target=renew, name="mfbcim lease", daemon=True)
    keeper.start()
    try:
        yield
    finally:
        ended.set()
        keeper.join()
