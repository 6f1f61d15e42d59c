"""Empties the gateware's queues and counters into a run's log."""

import secrets
from collections.abc import Callable
from functools import partial

import numpy as np

from ..chip import formats as f
from ..chip.builds import Build
from ..chip.protocol import MAX_WORDS
from ..chip.registers import REGISTERS
from ..chip.registers.core import QUEUE_DEPTHS, SATURATION_KINDS, TRACE_HEADER
from ..errors import DeviceError
from ..jobs.job import Job
from ..jobs.program import Program
from ..results.records import RunLog, record_words
from ..util.interrupts import uninterrupted
from .links.base import Transfer, Words
from .recordings import RecordingReader
from .registers import Registers, reads, until_clear, values_of, writes

_COUNTS = (
    *("clocks_low", "clocks_high", "trips_low", "trips_high", "latency"),
    *(f"saturated_{kind}" for kind in SATURATION_KINDS),
    *("states_lost", "trace_lost", "control_clocks", "run_token"),
)
_STATUS = ("running", "trace_level", "probes_level")
# What one frame has room for, beside those.
_RECORD_WORDS = MAX_WORDS - len(_COUNTS) - len(_STATUS) - 2
_COUNTING = [*writes({"snapshot": 1}), *reads(*_COUNTS)]
_POINTER = REGISTERS["results_from"].limits[1]

# Something that was popped: the way to log it, and how far it moves each queue.
_Batch = tuple[Callable[[], None], dict[str, int]]


class QueueReader:
    """A queue keeps what was popped until the host says that it has logged it.

    So a poll may be cut short anywhere: the next one starts again from the last whole record.
    """

    def __init__(
        self, registers: Registers, build: Build, job: Job, program: Program, log: RunLog
    ) -> None:
        self.registers, self.job, self.program, self.log = registers, job, program, log
        self._width = build.samples_per_clock
        self._trips = 0
        self.control_clocks = 0  # at the last poll
        self._queues = ["results"]
        if program.registers["record_states"]:
            self._queues.append("states")
        self._beats = self._columns = np.zeros(0, int)
        if job.tracing:
            self._queues += ["trace", "probes"]
            pulses = np.array(job.tracing.pulses, int)
            self._beats, places = np.unique(pulses // self._width, return_inverse=True)
            self._columns = places * self._width + pulses % self._width
            beats = np.arange(-(-job.problem.n // self._width))
            registers.update_table("traced", np.isin(beats, self._beats))
        self._recording = RecordingReader(registers, build, job, program, log)
        self._logged = dict.fromkeys(QUEUE_DEPTHS, 0)  # in the units of each queue's level
        self._ahead = False  # the gateware may have moved past `_logged`
        self._finished = False
        self._last: dict[str, int] | None = None  # the counts, once the run has left nothing more
        self.listeners: list[Callable[[], None]] = []  # each is called after each poll
        self._token = registers["run_token"] = 1 + secrets.randbelow(2**32 - 1)

    @property
    def has_logged(self) -> bool:
        return bool(self._trips) or any(self._logged.values())

    def start(self) -> None:
        """Start the run."""
        self._recording.permit_next()
        self.registers["start"] = 1

    def _acknowledge(self) -> None:
        if self._ahead:
            self.registers.write({f"{q}_from": n & _POINTER for q, n in self._logged.items()})
            self._ahead = False

    def _pop(self, queue: str, count: int, size: int) -> np.ndarray:
        self._ahead = True
        return self.registers.pop(queue, count * size).reshape(count, size)

    def _records(self, queue: str, words: np.ndarray) -> _Batch:
        """The last may be cut short. It is read again after the acknowledgement."""
        size, log = record_words(self.job.problem.n), self.log
        rows = words[: len(words) // size * size].reshape(-1, size)
        if queue == "results":
            return partial(self._add_results, rows), {queue: rows.size}
        return partial(log.add_state_records, rows, self.program.scaled.unit), {queue: rows.size}

    def _add_results(self, rows: np.ndarray) -> None:
        self.log.add_results(rows)
        self._recording.note_results(rows)

    def _pop_trace(self, rows: int, beats: int, batches: list[_Batch]) -> None:
        """A row is taken only when all of its beats are there too."""
        each = len(self._beats)
        rows = min(rows, beats // each) if each else rows
        if rows:
            header = self._pop("trace", rows, len(TRACE_HEADER))
            probes = self._pop("probes", rows, each * self._width)[:, self._columns]
            halves = probes.astype(np.int16), (probes >> 16).astype(np.int16)
            keep = partial(self.log.add_trace_words, self.program, header, *halves)
            batches.append((keep, {"trace": rows, "probes": rows * each}))

    def _keep(self, batches: list[_Batch]) -> None:
        if batches:
            with uninterrupted():
                for keep, moves in batches:
                    keep()
                    for queue, count in moves.items():
                        self._logged[queue] += count

    def _ask(self, ticks: int, batches: list[_Batch]) -> dict[str, int]:
        """Everything but the trace itself, at once. The counts and the token are read last."""
        size = record_words(self.job.problem.n)
        most = _RECORD_WORDS // size * size
        queues = [queue for queue in ("results", "states") if queue in self._queues]
        first = reads(*_STATUS)
        if ticks > 0:
            first.insert(0, until_clear("unattended", ticks))
        pops = []
        for queue in queues:
            pop = Transfer(REGISTERS[queue].address, most, fixed=True, limited=True)
            pops += [*reads(f"{queue}_level"), pop]
        with self.registers.held_back():
            self._acknowledge()
        self._ahead, start, end = True, len(first), len(first) + len(pops)
        read: list[Words] = []
        try:
            self.registers.transfer([*first, *pops, *_COUNTING], read)
        finally:
            arrived = zip(queues, read[start + 1 : end : 2], strict=False)
            batches += [self._records(queue, words) for queue, words in arrived if len(words)]
        names = [*_STATUS, *(f"{queue}_level" for queue in queues), *_COUNTS]
        return values_of(names, read[:start] + read[start:end:2] + read[end:])

    def poll(self, ticks: int = 0) -> tuple[bool, float]:
        """Take what is waiting. Returns whether more is to come, and the fullest queue's share.

        With `ticks`, the gateware first waits up to so long for the run's end or a queue to fill.
        """
        log = self.log
        batches: list[_Batch] = []
        try:
            # A recorded trial waits for the host, so the host must not wait for it. Its words are
            # taken first, so that the run's token vouches for them too.
            piped = self._recording.collect()
            counts = self._ask(0 if self._recording.expecting else ticks, batches)
            levels = {queue: counts[f"{queue}_level"] for queue in self._queues}
            left = any(levels[queue] > n for _, moves in batches for queue, n in moves.items())
            if levels.get("trace"):
                self._pop_trace(levels["trace"], levels["probes"], batches)
                counts["run_token"] = self.registers["run_token"]
        except BaseException:
            self._keep(batches)
            raise
        # A reset empties the queues, so whatever was popped after it is no record.
        self.check_token(counts["run_token"])
        self._keep(batches)
        self._ahead = bool(batches)
        self._recording.keep_if_whole()
        if not ticks:
            self._acknowledge()
        trips = counts["trips_high"] << 32 | counts["trips_low"]
        made, self._trips = trips - self._trips, trips
        log.clocks = counts["clocks_high"] << 32 | counts["clocks_low"]
        log.latency, self.control_clocks = counts["latency"], counts["control_clocks"]
        log.advance(made)
        for listener in self.listeners:
            listener()
        fullness = max(level / QUEUE_DEPTHS[queue] for queue, level in levels.items())
        fullness = max(fullness, piped)
        going = bool(counts["running"]) or left or self._recording.behind
        self._last = None if going else counts
        return going, fullness

    def check_token(self, token: int | None = None) -> None:
        """Raise unless the gateware still holds this run."""
        if (self.registers["run_token"] if token is None else token) != self._token:
            raise DeviceError(
                f"{self.registers.link.name}: the board was reset in mid-run, or another program "
                "took it over"
            )

    def finish(self) -> None:
        """Stop the run, and take the rest. If this is cut short, it may be called again."""
        r, log = self.registers, self.log
        if self._finished:
            return
        if self._last is None:
            r["stop"] = 1
            r.wait(lambda: not self.poll()[0], "the run to stop", 256)
        assert self._last is not None
        self._recording.close()
        counts, histogram = self._last, np.zeros((), np.uint32)
        # Until a run has begun, the last one's histogram may not yet be wiped.
        if self.job.sampling and self._trips:
            histogram = r.fetch("histogram", f.HISTOGRAM_BINS)
            self.check_token()
        saturations = np.array([counts[f"saturated_{kind}"] for kind in SATURATION_KINDS])
        with uninterrupted():
            log.add_counts(saturations, histogram)
            log.lost, self._finished = {kind: counts[f"{kind}_lost"] for kind in log.lost}, True
