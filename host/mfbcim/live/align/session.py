"""The thread that owns the link: it carries the page's requests out, and measures between them."""

from contextlib import suppress
from time import monotonic
from typing import Any, NoReturn

from ...bench.by_hand import ManualBench
from ...bench.watcher import Watcher
from ...devices.driver import Driver
from ...errors import DeviceError, InputError, MfbcimError
from ..display import Display
from ..feed import Feed
from ..status import Lamp, Status
from .controls import Controls
from .inbox import Action, Inbox, Request
from .instruments import FringeView, RingDownView, Spectrum, Trace, Trend
from .words import words_view


class _CalledAwayError(Exception):
    """A measurement is abandoned, since the page needs attention."""


class Lookout(Watcher):
    """Ends any wait of the bench when the inbox needs attention. A capture can take minutes."""

    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox

    def waited(self, driver: Driver) -> None:
        if self._inbox.needs_attention:
            raise _CalledAwayError


class Session:
    """`bench` must have a `Lookout` on this inbox for its watcher. `driver` is only read."""

    def __init__(self, bench: ManualBench, driver: Driver, feed: Feed, inbox: Inbox) -> None:
        self._bench, self._driver, self._feed, self._inbox = bench, driver, feed, inbox
        self._display, self._controls = Display(feed), Controls(bench)
        parts = bench, self._controls
        self._trace, self._spectrum, self._trend = Trace(*parts), Spectrum(*parts), Trend()
        self._ring_down, self._fringe = RingDownView(*parts), FringeView(*parts)
        self._state = Lamp("idle", "Not armed. The outputs are at their safe codes.")
        self._trouble = ""  # why the last measurements failed
        self._revision = 0  # so that a page can tell an old view of the controls from a new one
        self._show_state()

    def run(self) -> NoReturn:
        while True:
            self.step(self._feed.step_seconds)

    def step(self, seconds: float = 0) -> None:
        """Measure once, and attend to the page. With nothing to attend to, it lasts `seconds`."""
        due = monotonic() + seconds
        with suppress(_CalledAwayError):
            try:
                self._measure()
                if self._bench.armed:
                    self._bench.wait(max(due - monotonic(), 0))
            except MfbcimError as error:
                self._note_failure(error)
        self._show_state()
        for request in self._inbox.requests(0 if self._bench.armed else due - monotonic()):
            self._answer(request)
            self._disarm_if_deserted()
        self._disarm_if_deserted()

    def _measure(self) -> None:
        feed = self._feed
        feed.post(words=words_view(self._bench))
        self._controls.follow_bench()
        mean, trouble, ring_down = self._trace.show(self._display), "", None
        try:
            ring_down = self._ring_down.measure()
        except InputError as error:  # the round trip's length could not be measured
            trouble = _sentence(error)
        feed.post(ring_down=ring_down)
        feed.post(trend=self._trend.extended(mean, ring_down["loss"] if ring_down else None))
        feed.post(fringe=self._fringe.measure())
        feed.post(spectrum=self._spectrum.measure(self._slot_of_interest()))
        self._trouble = trouble

    def _slot_of_interest(self) -> int:
        known = self._fringe.slot, self._ring_down.slot, min(self._bench.driving.steady, default=0)
        return next(slot for slot in known if slot is not None)

    def _note_failure(self, error: MfbcimError) -> None:
        """Any failure of the device disarms. If the link is lost, the next access raises."""
        if isinstance(error, DeviceError) and self._inbox.owner is not None:
            self._disarm(Lamp("bad", f"Disarmed by a fault. {self._said(error)}"))
        else:
            self._trouble = self._said(error)

    def _said(self, error: MfbcimError) -> str:
        return _sentence(str(error).removeprefix(f"{self._driver.name}: "))

    def _disarm(self, why: Lamp) -> None:
        self._bench.disarm()
        self._inbox.set_owner(None)
        self._state = why
        self._feed.post(ring_down=None, fringe=None)

    def _disarm_if_deserted(self) -> None:
        if self._inbox.owner_is_silent:
            silence = f"was silent for {self._inbox.silence_seconds:g} seconds"
            self._disarm(
                Lamp("warn", f"Disarmed, since the page that armed the outputs {silence}.")
            )
            self._show_state()

    def _carry_out(self, request: Request) -> None:
        if request.action is Action.SET:
            self._controls.change(request.changes)
        elif request.action is Action.ARM:
            self._bench.arm()
            self._inbox.set_owner(request.page)
            self._state = Lamp("warn", "Armed. The outputs are driven until this page closes.")
        elif request.action is Action.DISARM and self._bench.armed:
            self._disarm(Lamp("idle", "Disarmed. The outputs are at their safe codes."))
        elif request.action is Action.LEAVE and request.page == self._inbox.owner:
            self._disarm(Lamp("idle", "Disarmed, since the page that armed the outputs has left."))

    def _answer(self, request: Request) -> None:
        try:
            self._carry_out(request)
        except MfbcimError as error:
            request.answer.set_exception(error)
            if isinstance(error, DeviceError):
                self._note_failure(error)
                self._show_state()
        else:
            request.answer.set_result(self._show_state())

    def _show_state(self) -> dict[str, Any]:
        """Post the lamps, and the state of the controls, which is also returned."""
        self._display.show_status(Status(self._driver))
        self._controls.follow_bench()
        self._revision += 1
        controls = {
            **self._controls.view(),
            "revision": self._revision,
            "armed": self._bench.armed,
            "state": self._state._asdict(),
        }
        cautions = [*self._bench.cautions, self._trouble]
        self._feed.post(controls=controls, cautions=[text for text in cautions if text])
        return controls


def _sentence(message: object) -> str:
    text = str(message)
    return f"{text[:1].upper()}{text[1:]}."
