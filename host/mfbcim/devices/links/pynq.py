"""The link inside a Zynq that runs PYNQ: MMIO for the registers, DMA for the three pipes."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from ...chip import overlay as design
from ...chip.protocol import WORD_BYTES
from ...chip.registers import REGISTERS
from ...errors import DeviceError, MfbcimError
from ...util.interrupts import uninterrupted
from .base import NO_WORDS, Link, MemoryStream, Words
from .pynq_checks import check_bitstream, check_board, take_lock

DEADLINE_SECONDS = 2.0
_BUFFER_WORDS = 1 << 14
# An AXI DMA's control register. Its reset bit stops both channels, and clears itself.
_DMA_CONTROL, _DMA_RESET = 0x00, 0x04


def _overlay(pynq: Any, bitstream: Path | None) -> Any:
    """Its parts are checked before any access, since an address with no slave hangs a Zynq."""
    path = pynq.PL.bitfile_name if bitstream is None else str(bitstream.resolve())
    if not path:
        raise DeviceError("pynq: no bitstream is loaded; name one, as in pynq:mfbcim.bit")
    overlay = pynq.Overlay(path, download=False)
    if not {design.CORE, design.WEIGHTS_DMA, design.STREAM_DMA} <= set(overlay.ip_dict):
        raise DeviceError(
            f"pynq: {path} is a foreign bitstream, with no mfbcim in it; "
            "name one that has, as in pynq:mfbcim.bit"
        )
    if bitstream is not None:
        overlay.download()
    return overlay


class PynqLink(Link, MemoryStream):
    """Loads `bitstream`, or with None uses the one that is loaded already.

    After a DMA transfer has failed, nobody knows how far it got, so all later ones fail at once.
    The registers still answer, so that the outputs can be made safe.
    """

    name = "pynq"

    def __init__(self, bitstream: str | os.PathLike[str] | None = None) -> None:
        path = None if bitstream is None else Path(bitstream)
        if path is not None:
            check_bitstream(path)
        try:
            import pynq
        except ImportError as error:
            raise DeviceError(f"the device pynq needs a board that runs PYNQ: {error}") from None
        self._held = ExitStack()
        self._failure: str | None = None
        try:
            self._open(pynq, path)
        except BaseException as error:
            self.close()
            # pynq reports bad metadata and a failed download with all kinds of errors.
            if isinstance(error, Exception) and not isinstance(error, MfbcimError):
                raise DeviceError(f"pynq: cannot open the overlay: {error}") from error
            raise

    def _open(self, pynq: Any, bitstream: Path | None) -> None:
        check_board(pynq)
        self._held.callback(os.close, take_lock())
        overlay = _overlay(pynq, bitstream)
        self._mmio = pynq.MMIO(overlay.ip_dict[design.CORE]["phys_addr"], design.SPAN_BYTES)
        self._allocate = pynq.allocate
        self._buffer = self._allocate(_BUFFER_WORDS, np.uint32)
        self._held.callback(lambda: self._buffer.freebuffer())

        # A killed process may have left a transfer half done, and pynq's driver waits for ever on
        # a DMA that has halted. Ours are stopped again before their buffer is freed.
        self._dma_ports = [
            pynq.MMIO(overlay.ip_dict[name]["phys_addr"], overlay.ip_dict[name]["addr_range"])
            for name in (design.WEIGHTS_DMA, design.STREAM_DMA)
        ]
        self._held.callback(self._stop_transfers)
        self._stop_transfers()
        weights, stream = getattr(overlay, design.WEIGHTS_DMA), getattr(overlay, design.STREAM_DMA)
        self._senders = {
            REGISTERS["weights"].address: weights.sendchannel,
            REGISTERS["samples"].address: stream.sendchannel,
        }
        self._receiver, self._streaming = stream.recvchannel, False
        self.memory_stream, self.most_words = self, stream.buffer_max_size // WORD_BYTES
        most_bytes = min(weights.buffer_max_size, stream.buffer_max_size)
        self._piece_words = min(_BUFFER_WORDS, most_bytes // WORD_BYTES)

    # The registers are reached a word at a time: a block copy may repeat or widen an access.
    def read(self, address: int, count: int) -> Words:
        return np.array([self._get(address + k) for k in range(count)], np.uint32)

    def write(self, address: int, words: Words) -> None:
        for k, word in enumerate(words):
            self._set(address + k, word)

    def pop(self, address: int, count: int) -> Words:
        if address != REGISTERS["feedback"].address:
            return np.array([self._get(address) for _ in range(count)], np.uint32)
        words = np.empty(count, np.uint32)
        for first in range(0, count, self._piece_words):
            self._receive(self._receiver, words[first : first + self._piece_words])
        return words

    def push(self, address: int, words: Words) -> None:
        if address not in self._senders:
            for word in words:
                self._set(address, word)
            return
        for first in range(0, len(words), self._piece_words):
            self._send(self._senders[address], words[first : first + self._piece_words])

    def reserve(self, words: int) -> None:
        if words > len(self._buffer):
            try:
                smaller, self._buffer = self._buffer, self._allocate(words, np.uint32)
            except (RuntimeError, MemoryError) as error:
                raise DeviceError(
                    f"pynq: there are not {WORD_BYTES * words / 1e6:.3g} MB of contiguous memory "
                    f"for a recorded trial ({error}); record fewer round trips"
                ) from None
            smaller.freebuffer()

    def begin(self, words: int) -> None:
        with self._transfer():
            self._receiver.transfer(self._buffer, nbytes=WORD_BYTES * words)
            self._set(design.FREE_RUNNING, 1)
            self._streaming = True

    def received(self) -> Words:
        if not (self._streaming and (self._receiver.idle or self._receiver.error)):
            return NO_WORDS
        with self._transfer():
            self._streaming = False
            self._set(design.FREE_RUNNING, 0)
            self._finish(self._receiver, "receive")
            return np.array(self._buffer[: self._receiver.transferred // WORD_BYTES])

    def cancel(self) -> None:
        """Only a reset ends a DMA's transfer early, and that stops every channel."""
        if self._streaming:
            with self._transfer():
                self._streaming = False
                self._stop_transfers()
                for channel in (*self._senders.values(), self._receiver):
                    channel.start()

    def close(self) -> None:
        self._failure = "pynq: the link is closed"
        with suppress(DeviceError):
            self._held.close()

    def _get(self, address: int) -> int:
        return self._mmio.read(WORD_BYTES * address)

    def _set(self, address: int, word: int) -> None:
        self._mmio.write(WORD_BYTES * address, int(word))

    def _send(self, channel: Any, words: Words) -> None:
        with self._transfer():
            self._buffer[: len(words)] = words
            taken = (self._get(design.TAKEN) + len(words)) % 2**32
            channel.transfer(self._buffer, nbytes=WORD_BYTES * len(words))
            self._finish(channel, "send")
            # A DMA calls itself idle while its last words are still on their way.
            _wait(lambda: self._get(design.TAKEN) == taken, "the gateware to take a DMA's words")

    def _receive(self, channel: Any, words: Words) -> None:
        with self._transfer():
            channel.transfer(self._buffer, nbytes=words.nbytes)
            self._set(design.RELEASE, len(words))
            self._finish(channel, "receive")
            if channel.transferred != words.nbytes:
                raise DeviceError(f"pynq: a DMA gave {channel.transferred} of {words.nbytes} bytes")
            words[:] = self._buffer[: len(words)]

    @contextmanager
    def _transfer(self) -> Iterator[None]:
        if self._failure is not None:
            raise DeviceError(self._failure)
        with uninterrupted():
            self._failure = "pynq: a DMA transfer was left unfinished; connect again"
            yield
            self._failure = None

    def _finish(self, channel: Any, verb: str) -> None:
        _wait(lambda: channel.idle or channel.error, f"a DMA to {verb}")
        if channel.error:
            raise DeviceError(f"pynq: a DMA reports an error, and could not {verb}")
        channel.wait()  # returns at once now, and invalidates the cache

    def _stop_transfers(self) -> None:
        self._set(design.FREE_RUNNING, 0)
        self._set(design.RELEASE, 0)
        for port in self._dma_ports:
            port.write(_DMA_CONTROL, _DMA_RESET)
        _wait(
            lambda: not any(port.read(_DMA_CONTROL) & _DMA_RESET for port in self._dma_ports),
            "a DMA to reset; load the bitstream again",
        )


def _wait(done: Callable[[], bool], what: str) -> None:
    deadline = monotonic() + DEADLINE_SECONDS
    while True:
        late = monotonic() > deadline
        if done():
            return
        if late:
            raise DeviceError(f"pynq: gave up waiting for {what}")
