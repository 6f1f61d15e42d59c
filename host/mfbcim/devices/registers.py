"""The register map by name, over a link."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..chip.protocol import MAX_WORDS
from ..chip.registers import REGISTERS, WINDOWS
from ..errors import DeviceError, InputError
from .links.base import NO_WORDS, Link, Transfer, Words

DEADLINE_SECONDS = 10.0
_IDLE_PIECE = 1 << 17  # clocks


def _words(values: ArrayLike) -> Words:
    return np.asarray(values, dtype=np.int64).astype(np.uint32).ravel()


def _joined(pieces: list[Words]) -> Words:
    return np.concatenate([NO_WORDS, *pieces])


def _runs(names: list[str]) -> list[list[str]]:
    """Group names into runs of consecutive addresses, each of which is one burst."""
    runs: list[list[str]] = []
    for name in names:
        if runs and REGISTERS[runs[-1][-1]].address + 1 == REGISTERS[name].address:
            runs[-1].append(name)
        else:
            runs.append([name])
    return runs


def writes(values: Mapping[str, int]) -> list[Transfer]:
    for name, value in values.items():
        low, high = REGISTERS[name].limits
        if not low <= value <= high:
            raise InputError(f"register {name} takes {low} to {high}, not {value}")
    return [
        Transfer(REGISTERS[run[0]].address, len(run), _words([values[name] for name in run]))
        for run in _runs(list(values))
    ]


def reads(*names: str) -> list[Transfer]:
    return [Transfer(REGISTERS[run[0]].address, len(run)) for run in _runs(list(names))]


def values_of(names: Sequence[str], read: Sequence[Words]) -> dict[str, int]:
    return {
        name: int(word.astype(np.int32) if REGISTERS[name].signed else word)
        for name, word in zip(names, _joined(list(read)), strict=True)
    }


def until_clear(name: str, ticks: int) -> Transfer:
    return Transfer(REGISTERS[name].address, ticks, wait=True)


class Registers:
    """`heartbeat` is a write, as (register, value), to make before anything else is done.

    Long transfers and idles are cut into pieces, with a heartbeat before each. One thread uses
    the registers, and any other may only call `send_heartbeat`.

    `known` has what was last written to each register and table. Whoever finds that the gateware
    may have lost it clears it.
    """

    def __init__(self, link: Link) -> None:
        self.link = link
        self.heartbeat: tuple[str, int] | None = None
        self.known: dict[str, int | bytes] = {}
        self._unsent: list[Transfer] = []
        self._holding = False
        self._link_lock = threading.RLock()
        self.used_at = time.monotonic()  # when the last transfer began

    def transfer(
        self, transfers: Sequence[Transfer], read: list[Words] | None = None
    ) -> list[Words]:
        """Make them, after any writes that were held back, in as few exchanges as can be.

        What each one read is added to `read` as it arrives, so a failure does not lose it.
        """
        read = [] if read is None else read
        before, self._unsent = [*self._beat(), *self._unsent], []
        try:
            with self._link_lock:
                self.used_at = time.monotonic()
                for words in islice(self.link.batch([*before, *transfers]), len(before), None):
                    read.append(words)
        except BaseException:
            self.known.clear()
            raise
        return read

    def _beat(self) -> list[Transfer]:
        heartbeat = self.heartbeat
        return writes(dict([heartbeat])) if heartbeat else []

    def send_heartbeat(self) -> None:
        """Send it alone, between two of the owner's transfers. Held writes stay held."""
        with self._link_lock:
            self.used_at = time.monotonic()
            list(self.link.batch(self._beat()))

    @contextmanager
    def held_back(self) -> Iterator[None]:
        """The block's writes travel with whatever transfer comes next."""
        was_holding, self._holding = self._holding, True
        try:
            yield
        finally:
            self._holding = was_holding

    def _send(self, transfers: list[Transfer]) -> None:
        if self._holding:
            self._unsent += [*self._beat(), *transfers]
        else:
            self.transfer(transfers)

    def _forget(self, names: Iterable[str]) -> None:
        """Before a write, as an interrupt may come between it and the note of it."""
        for name in names:
            self.known.pop(name, None)

    def _pieces(self, count: int, most: int = MAX_WORDS) -> Iterator[tuple[int, int]]:
        """Where each piece starts, and its size."""
        step = most if self.heartbeat else max(count, 1)
        return ((first, min(step, count - first)) for first in range(0, count, step))

    def __getitem__(self, name: str) -> int:
        return self.read(name)[name]

    def __setitem__(self, name: str, value: int) -> None:
        self.write({name: value})

    def read(self, *names: str) -> dict[str, int]:
        """Read in the order given."""
        return values_of(names, self.transfer(reads(*names)))

    def write(self, values: Mapping[str, int]) -> None:
        """Write in the order given. Nothing is written unless every value fits its register."""
        transfers = writes(values)
        self._forget(values)
        self._send(transfers)
        self.known |= values

    def update(self, settings: Mapping[str, int]) -> None:
        """Write those that have changed."""
        self.write({name: x for name, x in settings.items() if self.known.get(name) != x})

    def pause(self, name: str, ticks: int) -> None:
        """Later transfers wait until this register is 0, for so long at most."""
        self._send([until_clear(name, ticks)])

    def push(self, name: str, values: ArrayLike) -> None:
        words, address = _words(values), REGISTERS[name].address
        for first, size in self._pieces(len(words)):
            self._send([Transfer(address, size, words[first : first + size], fixed=True)])

    def pop(self, name: str, count: int) -> Words:
        address, sizes = REGISTERS[name].address, self._pieces(count)
        return _joined([self.transfer([Transfer(address, n, fixed=True)])[0] for _, n in sizes])

    def load(self, window: str, values: ArrayLike) -> None:
        words, address = _words(values), WINDOWS[window].address
        self._forget([window])
        for first, size in self._pieces(len(words)):
            self._send([Transfer(address + first, size, words[first : first + size])])
        self.known[window] = words.tobytes()

    def update_table(self, window: str, values: ArrayLike) -> None:
        if self.known.get(window) != _words(values).tobytes():
            self.load(window, values)

    def fetch(self, window: str, count: int, first: int = 0) -> Words:
        address, sizes = WINDOWS[window].address + first, self._pieces(count)
        return _joined([self.transfer([Transfer(address + k, n)])[0] for k, n in sizes])

    def captured(self, count: int) -> NDArray[np.int32]:
        """The capture's first samples, which lie two to a word."""
        words = self.fetch("capture", -(-count // 2))
        return words.astype("<u4").view("<i2")[:count].astype(np.int32)

    def idle(self, clocks: int) -> None:
        for _, size in self._pieces(clocks, _IDLE_PIECE):
            self.transfer([])
            with self._link_lock:
                self.link.idle(size)

    def wait(self, done: Callable[[], bool], what: str, clocks: int = 64) -> None:
        """Poll `done`, letting `clocks` pass between tries, until a deadline."""
        deadline = time.monotonic() + DEADLINE_SECONDS
        while not done():
            if time.monotonic() > deadline:
                raise DeviceError(f"{self.link.name}: gave up waiting for {what}")
            self.idle(clocks)
