"""The one driver for the gateware, over any link."""

import time
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np

from ..chip.builds import Build
from ..chip.recording import SAMPLES_PER_WORD
from ..chip.registers.core import Mode
from ..chip.registers.system import IDENTITY_DIGITS, MAGIC, MAP_VERSION, STREAM_TRAILER, SYSTEM
from ..errors import DeviceError
from ..jobs.job import Job
from ..jobs.program import compile_job
from ..results.records import RunLog
from .device import Device, WordExchange
from .links.base import Link, Words
from .pace import Pace
from .queues import QueueReader
from .registers import DEADLINE_SECONDS, Registers

_FACTS = [register.name for register in SYSTEM.registers if register.name.startswith("build_")]
# Clocks between two polls.
_MIN_PAUSE, _FIRST_PAUSE, _MAX_PAUSE = 256, 2048, 1 << 20
_SLOW_POLL_SECONDS = 0.05
_WAIT_CLOCKS = 1 << 14
_REST_SECONDS = 600
_UNREAD = "the device was lost, so its histogram and its counts of saturation were not read"


def _receipt(weights: Words) -> dict[str, int]:
    """What the gateware shows once it holds this J."""
    return {"weights_count": len(weights), "weights_crc": zlib.crc32(weights.astype("<u4").data)}


def _never() -> bool:
    return False


class _Progress:
    """Polls a run, and gives up on one that has stopped making round trips."""

    def __init__(
        self, reader: QueueReader, rest_clocks: int = 0, is_waiting: Callable[[], bool] = _never
    ) -> None:
        self._reader, self._rest_clocks, self._is_waiting = reader, rest_clocks, is_waiting
        self._heard, self._heard_at = time.monotonic(), 0
        self.fullness = 0.0

    def poll(self, ticks: int = 0) -> bool:
        """Whether more is to come."""
        log, trips = self._reader.log, self._reader.log.round_trips
        running, self.fullness = self._reader.poll(ticks)
        now, clocks = time.monotonic(), log.clocks or 0
        # A rest is timed by the gateware's clock, which a simulator runs slowly.
        resting = self._heard_at < clocks <= self._heard_at + self._rest_clocks
        if self._is_waiting() or log.round_trips > trips or self.fullness:
            self._heard, self._heard_at = now, clocks
        elif running and now > self._heard + (_REST_SECONDS if resting else DEADLINE_SECONDS):
            name = self._reader.registers.link.name
            raise DeviceError(f"{name}: the run has stopped making round trips")
        return running


class Driver(Device):
    def __init__(self, link: Link) -> None:
        self.name = link.name
        self.registers, self._pace = Registers(link), Pace(link.poll_seconds)
        self._last_receipt: dict[str, int] = {}  # of the last job's J
        self._left_at: int | None = None  # the link's `usage` as that job ended, if it ended well
        try:
            self.facts = self._identify()
        except BaseException:
            link.close()
            raise
        shape = ("spins", "weight_bits", "samples_per_clock", "clocks_per_sample")
        spins, bits, width, fold = (self.facts[f"build_{name}"] for name in shape)
        self.build = Build(spins, bits, width, fold, lean=bool(self.facts["build_lean"]))
        self.arithmetic = self.build.arithmetic

    def _identify(self) -> dict[str, int]:
        """These are one run of addresses, so even a bitstream that knows no batches answers."""
        facts = self.registers.read("magic", "map_version", *_FACTS)
        magic, version = facts.pop("magic"), facts.pop("map_version")
        if magic != MAGIC:
            raise DeviceError(
                f"{self.name}: the FPGA holds another design's bitstream (its magic number is "
                f"{magic:#010x}, not {MAGIC:#010x}). Load an mfbcim bitstream"
            )
        if version != MAP_VERSION:
            raise DeviceError(
                f"{self.name}: the bitstream has version {version} of the register map, and this "
                f"mfbcim speaks version {MAP_VERSION}. Run `mfbcim load`, or build it again"
            )
        return facts

    def _read_timed(self, *names: str) -> dict[str, int]:
        asked = time.monotonic()
        values = self.registers.read(*names, "control_clocks")
        self._pace.note(values.pop("control_clocks"), asked, time.monotonic())
        return values

    def describe(self) -> dict[str, Any]:
        return {
            "kind": "gateware",
            "build": self.build.name,
            "spins": self.build.spins,
            "weight_bits": self.build.weight_bits,
            "samples_per_clock": self.build.samples_per_clock,
            "clocks_per_sample": self.build.clocks_per_sample,
            "sample_bits": self.facts["build_sample_bits"],
            "coupling_bits": self.facts["build_coupling_bits"],
            "lean": bool(self.facts["build_lean"]),
            "bench_interface": bool(self.facts["build_has_bench"]),
            "clock_mhz": self.facts["build_clock_hz"] / 1e6,
            "latency_clocks": self.facts["build_latency"],
            "max_laser_mhz": self.facts["build_laser_hz"] / 1e6 or None,
            "recorder_samples": self.facts["build_recorder"],
            "streamed_samples": self.streamed_samples or None,
            "bitstream": self.bitstream,
            "map_version": MAP_VERSION,
        }

    @property
    def bitstream(self) -> str | None:
        """The start of `gateware_sha256` in the bitstream's manifest. A simulator has none."""
        identity = self.facts["build_identity"]
        return f"{identity:0{IDENTITY_DIGITS}x}" if identity else None

    @property
    def streamed_samples(self) -> int:
        """The most samples of a recorded trial that the link can stream to memory, if any."""
        stream = self.registers.link.memory_stream
        return 0 if stream is None else (stream.most_words - 1) * SAMPLES_PER_WORD

    def close(self) -> None:
        self.registers.link.close()

    def gateware(self) -> "Driver":
        return self

    def pass_clocks(self, clocks: float) -> None:
        """Wait for so many control clocks, by the gateware's own count."""
        last = self.registers["control_clocks"]
        while clocks > 0:
            self.registers.idle(int(min(clocks, _WAIT_CLOCKS)) + 1)
            now = self.registers["control_clocks"]
            if now == last:
                raise DeviceError(f"{self.name}: the control clock has stopped")
            clocks, last = clocks - (now - last) % 2**32, now

    def load_weights(self, words: Words) -> None:
        r, expected = self.registers, _receipt(words)
        with r.held_back():
            r["weights_rewind"] = 1
            r.push("weights", words)
        if self._read_timed(*expected) != expected:
            r.wait(lambda: r["weights_count"] >= len(words), "J to arrive")
            if r.read(*expected) != expected:
                raise DeviceError(
                    f"{self.name}: J was damaged on its way to the FPGA (CRC mismatch)"
                )

    def _begin_flush(self) -> None:
        """It travels with the next transfer. From rest, it is over within the tick."""
        with self.registers.held_back():
            self.registers["flush"] = 1
            self.registers.pause("flushing", 1)

    def flush(self, *names: str) -> dict[str, int]:
        """Bring the gateware to rest, whatever it was doing: no run, no drive, no stale word.

        Returns the registers that are named, as they are then.
        """
        r = self.registers
        self._begin_flush()
        values = self._read_timed("flushing", *names)
        if values.pop("flushing"):
            r.wait(lambda: not r["flushing"], "the gateware to come to rest", 256)
            return r.read(*names)
        return values

    def _come_to_rest(self, receipt: dict[str, int]) -> bool:
        """Whether that J is loaded. There is no need to ask if nobody has been here since."""
        r, left_at, self._left_at = self.registers, self._left_at, None
        last, self._last_receipt = self._last_receipt, receipt
        if left_at is not None and left_at == r.link.usage:
            self._begin_flush()
            return last == receipt
        found = self.flush(*receipt, "run_token")
        if found.pop("run_token") != r.known.get("run_token"):  # a reset, or another program
            r.known.clear()
        return found == receipt

    def _prepare(
        self,
        job: Job,
        log: RunLog,
        mode: Mode,
        overrides: Mapping[str, int] | None,
        flush: bool = True,
    ) -> QueueReader:
        """Only what has changed is written, and much of that is still held back."""
        r, program = self.registers, compile_job(job, self.build, emulated=mode is Mode.EMULATE)
        log.note_program(program, self.build.name)
        log.bitstream = self.bitstream
        weights = program.scaled.packed(self.build.weight_bits)
        receipt = _receipt(weights)
        loaded = self._come_to_rest(receipt) if flush else r.read(*receipt) == receipt
        law = program.law[:, 0] & 0xFFFF | program.law[:, 1].astype(np.int64) << 16
        with r.held_back():
            r["run_token"] = 0  # so that, if this is cut short, nobody trusts what is here
            r.update({**program.registers, "mode": mode, "lossless": 1, **(overrides or {})})
            r.update_table("law", law)
            for name, schedule in program.schedules.items():
                if schedule.segments:
                    r.update_table(f"{name}_segments", schedule.table())
            if program.registers["use_fields"]:
                r.update_table("fields", program.scaled.fields)
                r.update_table("biases", program.biases)
            reader = QueueReader(r, self.build, job, program, log)
        if not loaded:
            self.load_weights(weights)
        return reader

    def load(
        self,
        job: Job,
        log: RunLog,
        mode: Mode,
        overrides: Mapping[str, int] | None = None,
        *,
        flush: bool = True,
    ) -> QueueReader:
        """Load everything that a run reads, whatever an earlier host left behind.

        A `flush` disarms a bench. Without one, the caller must know that no run is on.
        """
        reader = self._prepare(job, log, mode, overrides, flush)
        self.registers.transfer([])
        return reader

    @contextmanager
    def running(self, reader: QueueReader, at_once: bool = True) -> Iterator[None]:
        """However the block ends, stop the gateware and keep the trials that it finished."""
        try:
            with nullcontext() if at_once else self.registers.held_back():
                reader.start()
            yield
            reader.finish()
        except BaseException:
            try:
                reader.finish()
            except DeviceError:
                if at_once or reader.has_logged:  # or else it may never have been loaded
                    reader.log.faults.append(_UNREAD)
            raise

    def run(self, job: Job, log: RunLog, registers: Mapping[str, int] | None = None) -> None:
        """`registers` take the place of the job's own values."""
        reader = self._prepare(job, log, Mode.EMULATE, registers)
        with log.timed(), self.running(reader, at_once=False):
            self._await(reader)
        if log.finished < job.settings.trials:
            raise DeviceError(f"{self.name}: the run ended after {log.tally}. Was the board reset?")
        self._left_at = self.registers.link.usage

    def _await(self, reader: QueueReader) -> None:
        """An emulation waits for the host, so the gateware may choose when to answer a poll."""
        progress, going = _Progress(reader), True
        while going:
            asked = time.monotonic()
            going = progress.poll(self._pace.ticks)
            self._pace.note(reader.control_clocks, asked, time.monotonic())

    def follow(
        self, reader: QueueReader, rest_clocks: int = 0, is_waiting: Callable[[], bool] = _never
    ) -> None:
        """Start the loaded run and read it to its end: often while queues fill, else about ten
        times a second. It may rest so long between round trips, and for as long as it
        `is_waiting` for something that has a deadline of its own."""
        progress, pause = _Progress(reader, rest_clocks, is_waiting), _FIRST_PAUSE
        with reader.log.timed(), self.running(reader):
            while progress.poll():
                began = time.monotonic()
                self.registers.idle(pause)
                hurry = progress.fullness > 0.25 or time.monotonic() - began > _SLOW_POLL_SECONDS
                pause = max(pause // 2, _MIN_PAUSE) if hurry else min(2 * pause, _MAX_PAUSE)

    @contextmanager
    def stream(self, job: Job, log: RunLog) -> Iterator["GatewareStream"]:
        reader = self.load(job, log, Mode.STREAM)
        with self.running(reader):
            yield GatewareStream(reader)


class GatewareStream(WordExchange):
    """Keeps the `samples` pipe fed and the `feedback` pipe drained."""

    def __init__(self, reader: QueueReader) -> None:
        super().__init__(reader.job, reader.program, reader.log)
        self._reader, self._in_step = reader, True

    def words(self, samples: np.ndarray) -> np.ndarray:
        if not self._in_step:
            raise DeviceError(
                f"{self._reader.registers.link.name}: an exchange was cut short, so this stream "
                "has lost its place; open another"
            )
        self._in_step = False
        replies = self._exchange(samples)
        self._in_step = True
        return replies

    def _exchange(self, samples: np.ndarray) -> np.ndarray:
        r, n = self._reader.registers, samples.shape[1]
        flat, replies = samples.ravel(), np.zeros((len(samples), n + STREAM_TRAILER), np.uint32)
        sent = received = 0
        deadline = time.monotonic() + DEADLINE_SECONDS
        while received < replies.size:
            status = r.read("samples_room", "samples_lost")
            if status["samples_lost"]:
                raise DeviceError(f"{r.link.name}: the FPGA lost streamed samples")
            some = flat[sent : sent + status["samples_room"]]
            if len(some):
                r.push("samples", some)
                sent += len(some)
            words = r.pop("feedback", min(r["feedback_level"], replies.size - received))
            replies.flat[received : received + len(words)] = words
            received += len(words)
            if len(some) or len(words):
                deadline = time.monotonic() + DEADLINE_SECONDS
            elif time.monotonic() > deadline:
                raise DeviceError(f"{r.link.name}: gave up waiting for feedback")
            else:
                # A full queue of results would hold up the next trial.
                self._reader.poll()
                r.idle(4 * n)
        self._reader.check_token()
        return replies.view(np.int32)
