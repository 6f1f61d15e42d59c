"""What a replay makes of recorded samples, a block at a time: spins, a tally and a file."""

import os
import shutil
import tempfile
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..chip import formats as f
from ..files.atomic import is_stream, writing
from ..jobs.settings import Settings
from .records import Reply, RunLog
from .result import Result

VERSION = 1


class Trips(NamedTuple):
    """Round trips to replay, from wherever they were recorded."""

    amplitudes: np.ndarray  # [round trips, spins]
    begins_segment: bool = False
    begins_trial: bool = False  # the controller starts afresh with the first of them


class SpinReader:
    """Finds the spins that a controller sees: the signs of each pulse's running average.

    In fixed point it rounds as the gateware does, so a faint sample counts as +0. The average
    starts afresh after every `trial_length` round trips.
    """

    def __init__(self, settings: Settings, is_float: bool, trial_length: int | None = None) -> None:
        self._settings, self._is_float, self._trial_length = settings, is_float, trial_length
        self._average: Any = 0
        self._trips = 0

    def _step(self, sample: np.ndarray) -> np.ndarray:
        if self._trips == self._trial_length:
            self._average, self._trips = 0, 0
        self._trips += 1
        average, smoothing = self._average, self._settings.smoothing
        if self._is_float:
            self._average = average + (sample - average) / smoothing
        else:
            self._average = (
                average - average // smoothing + (sample << f.SMOOTHED_EXTRA) // smoothing
            )
        return self._average

    def read(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return the spins of the next round trips, from their amplitudes [round trips, N]."""
        levels = amplitudes
        if not self._is_float:
            codes = np.rint(amplitudes * (f.SAMPLE.one / self._settings.scale))
            levels = codes.clip(f.SAMPLE.low, f.SAMPLE.high).astype(np.int32)
        if self._settings.smoothing > 1:
            levels = np.array([self._step(row) for row in levels])
        return np.where(levels < 0, np.int8(-1), np.int8(1))


@dataclass
class Best:
    """The lowest energy in some round trips, and the first signs that had it."""

    energy: float = np.inf
    round_trip: int = 0  # counted from 1
    spins: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int8))
    round_trips: int = 0  # that have been seen

    def add(self, signs: np.ndarray, energies: np.ndarray) -> None:
        at = int(energies.argmin())
        if energies[at] < self.energy:
            self.energy, self.round_trip = float(energies[at]), self.round_trips + at + 1
            self.spins = signs[at].astype(np.int8)
        self.round_trips += len(energies)


class Tally:
    """What the controller made of the round trips so far."""

    def __init__(self) -> None:
        self.best = Best()
        self.trials: list[Best] = []
        self.saturations: Counter[str] = Counter()
        self.seconds = self.rounding = 0.0

    def add(self, signs: np.ndarray, energies: np.ndarray, trial_length: int | None) -> None:
        """Count these round trips into the last trial, and into new ones as each fills up."""
        self.best.add(signs, energies)
        while len(energies):
            if self.trials[-1].round_trips == trial_length:
                self.trials.append(Best())
            room = trial_length - self.trials[-1].round_trips if trial_length else len(energies)
            self.trials[-1].add(signs[:room], energies[:room])
            signs, energies = signs[room:], energies[room:]

    def add_trial(self, best: Best) -> None:
        """Count in a whole trial whose best state is known."""
        self.trials.append(best)
        earlier = self.best.round_trips
        if best.energy < self.best.energy:
            self.best = replace(best, round_trip=earlier + best.round_trip)
        self.best.round_trips = earlier + best.round_trips

    def add_stream(self, stream: Result | RunLog) -> None:
        self.saturations.update(stream.saturations)
        self.seconds += stream.seconds
        self.rounding = stream.rounding


@dataclass
class Deviation:
    """The running difference between a controller's replies and the float reference's."""

    largest: dict[str, float] = field(default_factory=lambda: dict.fromkeys(Reply._fields, 0.0))
    energies_differ: int = 0
    _error_power: float = 0.0
    _power: float = 0.0

    def add(self, reply: Reply, reference: Reply) -> None:
        for name, ours, theirs in zip(Reply._fields, reply, reference, strict=True):
            self.largest[name] = max(self.largest[name], float(np.abs(ours - theirs).max()))
        same = np.isclose(reply.energy, reference.energy, rtol=1e-6, atol=1e-9)
        self.energies_differ += int(np.count_nonzero(~same))
        self._error_power += float(np.square(reply.feedback - reference.feedback).sum())
        self._power += float(np.square(reference.feedback).sum())

    def facts(self) -> dict[str, float]:
        return {
            "feedback_relative_rms": (self._error_power / self._power) ** 0.5 if self._power else 0,
            **{f"{name}_max": value for name, value in self.largest.items()},
            "energies_differ": self.energies_differ,
        }


@contextmanager
def reply_file(path: str | os.PathLike[str], n: int) -> Iterator[Any]:
    """Gives a function that appends replies to an .npz, in constant memory.

    Its keywords add further arrays, with a row for each round trip. Whatever was appended is stored
    however the block ends.
    """
    row_shapes = {"feedback": (n,), "pump": (), "energy": ()}
    types = dict.fromkeys(row_shapes, "<f8")
    beside = None if is_stream(path) else Path(path).resolve().parent  # a pipe is in no folder
    with tempfile.TemporaryDirectory(dir=beside, prefix=".replay-") as folder:
        rows = 0

        def append(reply: Reply, **more: np.ndarray) -> None:
            nonlocal rows
            for name, array in more.items():
                row_shapes[name], types[name] = array.shape[1:], array.dtype.str
            for name, array in (reply._asdict() | more).items():
                with open(Path(folder, name), "ab") as part:
                    part.write(np.ascontiguousarray(array, types[name]).data)
            rows += len(reply.energy)

        try:
            yield append
        finally:
            if rows:
                with writing(path) as file, zipfile.ZipFile(file, "w") as archive:
                    with archive.open("format_version.npy", "w") as member:
                        np.lib.format.write_array(member, np.array(VERSION))
                    for name, row_shape in row_shapes.items():
                        shape = rows, *row_shape
                        header = {"descr": types[name], "fortran_order": False, "shape": shape}
                        with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                            np.lib.format.write_array_header_1_0(member, header)
                            with open(Path(folder, name), "rb") as part:
                                shutil.copyfileobj(part, member)
