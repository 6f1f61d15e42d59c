"""Times a run's wait for the edge on `trigger_in` that starts each of its trials."""

import time

from ...errors import DeviceError
from ...results.records import RunLog
from ..port import BenchPort


class TriggerWait:
    """The gateware would wait for a trigger for ever, so the host keeps the deadline."""

    def __init__(self, port: BenchPort, log: RunLog) -> None:
        self._port, self._log = port, log
        self._began: float | None = None  # when the wait that is under way was first seen
        self._round_trips = 0  # that had been made by then

    def is_awaited(self) -> bool:
        """Tell whether a trial waits for its trigger. Raise once it has waited for too long."""
        log, now = self._log, time.monotonic()
        if not (log.job.triggered and self._port.registers["awaiting_trigger"]):
            self._began = None
            return False
        if self._began is None or log.round_trips > self._round_trips:
            self._began, self._round_trips = now, log.round_trips
        elif now > self._began + log.job.trigger_timeout:
            message = f"no trigger came for {log.job.trigger_timeout:g} s, and {log.tally} finished"
            log.faults.append(message)
            raise DeviceError(
                f"{self._port.name}: {message}. Check that trigger_in rises, or give a longer "
                "--trigger-timeout"
            )
        return True
