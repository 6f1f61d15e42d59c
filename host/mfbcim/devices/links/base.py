"""What the driver needs from a link."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...chip.protocol import TICK_CLOCKS

Words = NDArray[np.uint32]
NO_WORDS: Words = np.zeros(0, np.uint32)
_GLANCE_CLOCKS = 256, 4096  # between two reads of a wait: first and most


class Transfer(NamedTuple):
    """One step of a batch. It reads, unless it has `words`."""

    address: int
    length: int = 1
    words: Words | None = None
    fixed: bool = False  # every word is at the one address
    limited: bool = False  # no more words than the last one that was read says
    wait: bool = False  # until the word is 0, for at most `length` ticks

    def part(self, first: int, size: int) -> "Transfer":
        words = self.words if self.words is None else np.asarray(self.words[first:][:size], "<u4")
        address = self.address if self.fixed else self.address + first
        return self._replace(address=address, length=size, words=words)


class MemoryStream(ABC):
    """Carries the pipe `feedback` into the host's memory, up to a word that is marked as the last.

    Once begun it needs nothing of the host, and so keeps pace with a bench.
    """

    most_words: int  # in one transfer

    @abstractmethod
    def reserve(self, words: int) -> None:
        """Set memory aside for transfers of so many words, or raise DeviceError."""

    @abstractmethod
    def begin(self, words: int) -> None:
        """Start a transfer of at most so many words, and do not wait for it."""

    @abstractmethod
    def received(self) -> Words:
        """Return all the transfer's words, once, when it has ended. Until then there are none."""

    @abstractmethod
    def cancel(self) -> None:
        """Give up any transfer that is under way."""


class Link(ABC):
    """Moves 32-bit words to and from word addresses.

    Each call takes any number of words, and either takes effect exactly once or raises
    DeviceError within a deadline. The driver never pushes more than there is room for, and never
    pops more than is waiting.
    """

    name: str
    poll_seconds = 0.05  # the longest that a poll should wait for a run
    memory_stream: MemoryStream | None = None  # if it has a DMA

    @property
    def usage(self) -> int | None:
        """A count that stands still only while nobody uses the gateware. None: it cannot tell."""
        return None

    @abstractmethod
    def read(self, address: int, count: int) -> Words:
        """Read consecutive addresses."""

    @abstractmethod
    def write(self, address: int, words: Words) -> None:
        """Write consecutive addresses."""

    @abstractmethod
    def pop(self, address: int, count: int) -> Words:
        """Read one address `count` times."""

    @abstractmethod
    def push(self, address: int, words: Words) -> None:
        """Write every word to one address."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the device. Never raises."""

    def batch(self, transfers: Sequence[Transfer]) -> Iterator[Words]:
        """Make them in order, and give what each one read. A slow link sends them together."""
        last = 0
        for t in transfers:
            words = NO_WORDS
            if t.words is not None:
                (self.push if t.fixed else self.write)(t.address, t.words)
            elif t.wait:
                _wait(self, t.address, t.length * TICK_CLOCKS)
            elif count := min(t.length, last) if t.limited else t.length:
                words = (self.pop if t.fixed else self.read)(t.address, count)
                last = int(words[-1])
            yield words

    def idle(self, clocks: int) -> None:
        """Let the gateware work for about this many clocks; a simulator steps them here."""
        time.sleep(min(clocks * 1e-8, 0.01))


def _wait(link: Link, address: int, clocks: int) -> None:
    glance = _GLANCE_CLOCKS[0]
    while clocks > 0 and link.read(address, 1)[0]:
        link.idle(glance)
        clocks, glance = clocks - glance, min(2 * glance, _GLANCE_CLOCKS[1])
