"""Feeds the page from a calibration or a run, in the time that they can spare."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from time import monotonic

from ..bench.port import start_capture
from ..bench.watcher import Capture, Watcher
from ..chip.formats import SAMPLE
from ..chip.registers.bench import CAPTURE_SAMPLES, Source
from ..chip.registers.core import QUEUE_DEPTHS
from ..devices.device import Device
from ..devices.driver import Driver
from ..errors import DeviceError
from ..jobs.job import Job
from ..jobs.portfolio import Batch
from ..results.records import RunLog
from ..results.report import summary
from ..results.result import Result
from .display import Display, Frame
from .feed import Feed
from .status import Status
from .trials import Trials

MIN_PAUSE_SECONDS = 0.2
# The share of the link's time that looking may take: while the host's work waits for it, and
# while the gateware runs by itself with room in its queues.
_SHARE, _FREE_SHARE = 0.02, 0.25
_ROOMY = 0.25  # of a queue
_RUN_SAMPLES = CAPTURE_SAMPLES // 4
_LEVELS = {f"{queue}_level": depth for queue, depth in QUEUE_DEPTHS.items()}


class Watch(Watcher):
    """It looks whenever the page is served, so that one opened late has something to show."""

    def __init__(self, feed: Feed) -> None:
        self.feed, self._display = feed, Display(feed)
        self._trials: Trials | None = None
        self._on_bench = False
        self._due = 0.0
        self._started: tuple[Source, int] | None = None  # our own: its source and its length

    @contextmanager
    def over(self, device: Device) -> Iterator[None]:
        """As the block ends, shows the state that it left, or that the device is lost."""
        driver = device if isinstance(device, Driver) else None
        self.feed.post(simulated=driver is None or bool(driver.facts["build_simulated"]))
        try:
            yield
        finally:
            try:
                if driver and self.feed.served:
                    driver.registers.read("magic")
                    if self._on_bench:
                        self._display.show_status(Status(driver))
            except DeviceError:
                self.feed.post(lost=True)

    def began(self, job: Job, logs: Sequence[tuple[Batch, RunLog]]) -> None:
        self._trials = Trials(job, logs)
        self.feed.post(run=self._trials.view)

    def stepped(self, step: str) -> None:
        self.feed.post(step=step)

    def finished(self, result: Result) -> None:
        if self._trials:
            self._trials.result = result
            self.feed.post(summary=summary(result))

    def _is_due(self) -> bool:
        self._on_bench = True
        return self.feed.served and monotonic() >= self._due

    def _pause(self, began: float, share: float) -> None:
        self._due = began + max((monotonic() - began) / share, MIN_PAUSE_SECONDS)

    def _look(self, driver: Driver, capture: Capture | None = None) -> None:
        began, status = monotonic(), Status(driver)
        self._display.show_status(status)
        if capture:
            self._display.show_capture(capture, Frame.of(status))
        self._pause(began, _SHARE)

    def waited(self, driver: Driver) -> None:
        """A look that is due is saved for a capture, unless none comes."""
        self._started = None  # between two jobs the host takes the capture's memory back
        if self._is_due() and monotonic() > self._due + 1:
            self._look(driver)

    def captured(self, driver: Driver, capture: Capture) -> None:
        if self._is_due():
            self._look(driver, capture)

    def polled(self, driver: Driver) -> None:
        """It never waits for a capture: one look starts it, and the next collects it."""
        if not self._is_due():
            return
        began, registers = monotonic(), driver.registers
        if not registers["running"]:
            return
        status = Status(driver)
        self._display.show_status(status)
        frame = Frame.of(status)
        shaped = bool(status["equalise"]) or frame.slot_samples > 1
        if self._collect(driver, frame, shaped):
            self._start(driver, frame, shaped)
        roomy = all(n < _ROOMY * _LEVELS[name] for name, n in registers.read(*_LEVELS).items())
        self._pause(began, _FREE_SHARE if roomy else _SHARE)

    def _start(self, driver: Driver, frame: Frame, shaped: bool) -> None:
        """Where slots are made from several samples, raw captures take turns, for the headroom."""
        was_raw = not self._started or self._started[0] == Source.CLOCKS
        source = Source.CONDITIONED if shaped and was_raw else Source.CLOCKS
        period = frame.samples // (frame.slot_samples if source == Source.CONDITIONED else 1)
        self._started = source, min(max(_RUN_SAMPLES // period, 1) * period, CAPTURE_SAMPLES)
        start_capture(driver, source)

    def _collect(self, driver: Driver, frame: Frame, shaped: bool) -> bool:
        """Whether the capture's memory is free again."""
        if self._started is None:
            return True
        source, count = self._started
        if driver.registers["captured"] < count:
            return False
        capture = Capture(driver.registers.captured(count) / SAMPLE.one, source)
        if shaped and source == Source.CLOCKS:
            self._display.show_headroom(capture)
        else:
            self._display.show_capture(capture, frame)
        return True
