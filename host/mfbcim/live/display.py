"""Turns captures and readings into the page's trace, waterfall, headroom and history."""

import math
from collections import deque
from time import monotonic
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..bench.pilots import DARK, PILOT_SLOTS
from ..bench.watcher import Capture
from ..chip.formats import SAMPLE
from ..chip.registers.bench import CAPTURE_SAMPLES, Source, Span
from .feed import Feed
from .status import Lamp, Status

_ROWS, _COLUMNS, _HISTORY = 64, 256, 300
_TIGHT = 0.8  # of full scale
_DIGITS = 4  # about the ADC's last place
_USUAL_SAMPLES = CAPTURE_SAMPLES // 2


class Frame(NamedTuple):
    """How a round trip is laid out."""

    samples: int  # of the ADC
    slot_samples: int
    spins: int
    pilots: int

    @classmethod
    def of(cls, status: Status) -> "Frame":
        samples = status["frame_clocks"] * status.width
        return cls(samples, max(status["slot_clocks"], 1), status["spins"], status["pilots"])

    def marks(self) -> list[dict[str, Any]]:
        dark = len(DARK) if self.pilots == PILOT_SLOTS else 0
        marks, first = [], 0
        for kind, count in ("spins", self.spins), ("pilots", self.pilots - dark), ("dark", dark):
            if count:
                marks.append({"kind": kind, "first": first, "count": count})
            first += count
        return marks


def usual_round_trips(samples_in_each: int) -> int:
    """How many to capture for one picture."""
    return max(_USUAL_SAMPLES // samples_in_each, 1)


def fold(capture: Capture, frame: Frame) -> tuple[NDArray[np.float64], float, float]:
    """Rows of whole round trips, the slot of their first column, and slots from one to the next.

    A capture that holds no whole round trip gives its longest piece of one.
    """
    each = frame.slot_samples if capture.source == Source.CLOCKS else 1
    period, first = {
        Span.ALL: (frame.samples * each // frame.slot_samples, 0),
        Span.SPINS: (frame.spins * each, 0),
        Span.PILOTS: (frame.pilots * each, frame.spins),
    }[capture.span]
    period = max(period, 1)
    # A capture of every clock begins at the last sample of its first slot.
    start = (capture.skip + each - 1) % period
    head, rest = np.split(capture.samples, [-start % period])
    if len(rest) >= period:
        rows, start = rest[: len(rest) // period * period].reshape(-1, period), 0
    else:
        rows, start = (head[None], start) if len(head) > len(rest) else (rest[None], 0)
    return rows, first + (start + 0.5) / each - 0.5, 1 / each


def narrowed(rows: NDArray[np.float64]) -> tuple[NDArray[np.float64], int]:
    """Of each few columns the strongest sample, so that no lone pulse is lost; and how few."""
    few = -(-rows.shape[1] // _COLUMNS)
    padded = np.pad(rows, ((0, 0), (0, -rows.shape[1] % few)), "edge").reshape(len(rows), -1, few)
    return np.take_along_axis(padded, np.abs(padded).argmax(axis=2)[..., None], 2)[..., 0], few


def headroom(samples: NDArray[np.float64]) -> Lamp:
    peak = float(np.abs(samples).max())
    railed = np.mean((samples <= SAMPLE.low / SAMPLE.one) | (samples >= SAMPLE.high / SAMPLE.one))
    if railed:
        return Lamp("bad", f"none: {railed:.1%} of the samples are at a rail")
    if not np.ptp(samples):
        return Lamp("warn", f"no signal: every sample is {samples[0]:+.4f}")
    text = f"{-20 * math.log10(peak):.1f} dB: the peak is {peak:.1%} of full scale"
    return Lamp("warn" if peak > _TIGHT else "good", text)


class Display:
    def __init__(self, feed: Feed) -> None:
        self._feed, self._began = feed, monotonic()
        self._rows: deque[list[float]] = deque(maxlen=_ROWS)
        self._history: deque[list[float | None]] = deque(maxlen=_HISTORY)
        self._shape: object = None
        self._count = 0

    def show_status(self, status: Status) -> None:
        self._feed.post(lamps=status.lamps())
        if status.gain is not None:
            row = monotonic() - self._began, status.gain, *status.locks
            self._history.append([x if x is None else round(x, _DIGITS) for x in row])
            self._feed.post(loops=list(self._history))

    def show_headroom(self, capture: Capture) -> None:
        """A conditioned sample says nothing of the ADC's."""
        if capture.source in (Source.SLOTS, Source.CLOCKS):
            self._feed.post(headroom=headroom(capture.samples)._asdict())

    def show_capture(self, capture: Capture, frame: Frame) -> None:
        self.show_headroom(capture)
        rows, first, step = fold(capture, frame)
        self._show(rows, rows[-1], first, step, capture.source, frame.marks())

    def show_round_trips(
        self,
        rows: NDArray[np.float64],
        slot_samples: int,
        marks: list[dict[str, Any]],
        trace: NDArray[np.float64] | None = None,
    ) -> None:
        """Each row has every raw sample from slot 0 on. By default the trace is the last row."""
        self.show_headroom(Capture(rows.ravel(), Source.CLOCKS))
        step, trace = 1 / slot_samples, rows[-1] if trace is None else trace
        self._show(rows, trace, (step - 1) / 2, step, Source.CLOCKS, marks)

    def _show(
        self,
        rows: NDArray[np.float64],
        trace: NDArray[np.float64],
        first: float,
        step: float,
        source: Source,
        marks: list[dict[str, Any]],
    ) -> None:
        shape = rows.shape[1], first, step, source
        if shape != self._shape:
            self._rows.clear()
        narrow, few = narrowed(rows[-_ROWS:])
        self._rows.extend(narrow.round(_DIGITS).tolist())
        self._shape, self._count = shape, self._count + 1
        self._feed.post(
            signal={
                "count": self._count,
                "conditioned": source == Source.CONDITIONED,
                "marks": marks,
                "mean": float(rows.mean()),
                "rms": float(rows.std()),
                "trace": {"first": first, "step": step, "levels": trace.round(_DIGITS).tolist()},
                "waterfall": {
                    "first": first + step * (few - 1) / 2,
                    "step": step * few,
                    "depth": _ROWS,
                    "rows": list(reversed(self._rows)),
                },
            }
        )
