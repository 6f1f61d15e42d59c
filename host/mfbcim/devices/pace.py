"""How long the gateware may wait before it answers a poll."""

from ..chip.protocol import TICK_CLOCKS

_FIRST_TICKS, _MOST_TICKS = 8, 512
# Over a longer time the gateware's count of clocks may have wrapped.
_COMPARABLE_SECONDS = 10.0


class Pace:
    """A board runs a thousand times faster than a simulator, so the rate is measured."""

    def __init__(self, seconds: float) -> None:
        self.ticks = _FIRST_TICKS  # that pass within so many seconds
        self._seconds = seconds
        self._last: tuple[int, float] | None = None

    def note(self, clocks: int, asked: float, answered: float) -> None:
        """`control_clocks` was read between these times. The rate found is never too high."""
        if self._last and 0 < (seconds := answered - self._last[1]) < _COMPARABLE_SECONDS:
            rate = (clocks - self._last[0]) % 2**32 / seconds
            self.ticks = min(max(int(rate * self._seconds / TICK_CLOCKS), 1), _MOST_TICKS)
        self._last = clocks, asked
