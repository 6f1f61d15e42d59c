"""Packs transfers into the serial protocol's batches, and takes their replies apart."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ...chip.protocol import MAX_WORDS, operation
from .base import NO_WORDS, Transfer, Words


@dataclass
class Batch:
    """One frame. Each piece is all or part of the transfer that has its index."""

    pieces: list[tuple[int, Transfer]] = field(default_factory=list)
    request: list[int] = field(default_factory=list)
    most_read: int = 0
    ticks: int = 0

    def room(self, t: Transfer) -> int:
        """How much of `t` fits. A full reply would end the batch, so one word is left free."""
        unused = MAX_WORDS - 1 - len(self.request)
        if t.words is not None or unused < 0:
            return unused
        return t.length if t.wait else MAX_WORDS - 1 - self.most_read

    def add(self, index: int, t: Transfer) -> None:
        self.pieces.append((index, t))
        flags = {"write": t.words is not None, "fixed": t.fixed, "limited": t.limited}
        self.request.append(operation(address=t.address, count=t.length, wait=t.wait, **flags))
        if t.words is not None:
            self.request += t.words.tolist()
        elif t.wait:
            self.ticks += t.length
        else:
            self.most_read += t.length

    def split(self, reply: Words) -> Iterator[tuple[int, Words]]:
        at = 0
        for index, t in self.pieces:
            count = min(t.length, int(reply[at - 1])) if t.limited else t.length
            if t.words is None and not t.wait:
                yield index, reply[at : at + count]
                at += count
            else:
                yield index, NO_WORDS


def packed(transfers: Sequence[Transfer]) -> list[Batch]:
    """A limited read stays whole, and in one frame with the read that limits it."""
    batches = [Batch()]
    for index, (t, after) in enumerate(zip(transfers, [*transfers[1:], None], strict=False)):
        full = len(batches[-1].request) >= MAX_WORDS - 1
        if after and after.limited and (full or batches[-1].room(t) < t.length + after.length):
            batches.append(Batch())
        first = 0
        while first < t.length:
            if batches[-1].room(t) <= 0:
                batches.append(Batch())
            size = min(t.length - first, batches[-1].room(t))
            batches[-1].add(index, t.part(first, size))
            first += size
    return [batch for batch in batches if batch.pieces]
