"""What a device hands back, gathered as it comes so that a broken run keeps what it has."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timezone
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ..chip import formats as f
from ..chip.builds import WORD_BITS, words_for
from ..chip.registers.core import RECORD_HEADER, SATURATION_KINDS
from ..jobs.job import Job
from ..jobs.program import Program


def record_words(n: int) -> int:
    return len(RECORD_HEADER) + words_for(n)


def spins_of(words: np.ndarray, n: int) -> np.ndarray:
    """Rows of packed sign bits as rows of +1 and -1."""
    data = np.ascontiguousarray(words, "<u4").view(np.uint8)
    spins = np.unpackbits(data, axis=-1, count=n, bitorder="little").view(np.int8)
    spins *= -2  # in place, as this may be the largest array of a run
    spins += 1
    return spins


def words_of(spins: np.ndarray) -> np.ndarray:
    padded = np.zeros((len(spins), words_for(spins.shape[1]) * WORD_BITS), bool)
    padded[:, : spins.shape[1]] = spins < 0
    return np.packbits(padded, axis=1, bitorder="little").view("<u4")


class Reply(NamedTuple):
    """The controller's answer to samples, with one row a round trip.

    `feedback` is g f, which adds dt times itself to the amplitude. `pump` is the p that goes
    with it, and `energy` is that of the samples' signs.
    """

    feedback: np.ndarray
    pump: np.ndarray
    energy: np.ndarray


class RecordedTrial(NamedTuple):
    """Every sample of one trial, as `RunLog.add_recording` describes them."""

    samples: np.ndarray  # [round trips, N]
    unit: float

    @property
    def amplitudes(self) -> np.ndarray:
        return self.samples * self.unit


@dataclass
class Visits:
    energy: float
    round_trips: int = 0
    trials: set[int] = field(default_factory=set)


@dataclass
class TrialTally:
    """How far a whole job has come, for messages. The logs of all its parts share one."""

    asked_for: int
    finished: int = 0
    # On a bench: how often each converter clipped, by a sentence with {} in the count's place.
    clipping: Counter[str] = field(default_factory=Counter)

    def clipping_faults(self) -> list[str]:
        return [sentence.format(count) for sentence, count in self.clipping.items()]

    def __str__(self) -> str:
        return f"{self.finished} of {self.asked_for} trials"


class RunLog:
    """Energies are in the problem's units, as the device saw them. Threads may share one."""

    def __init__(
        self,
        job: Job,
        on_progress: Callable[[int], object] | None = None,
        tally: TrialTally | None = None,
    ) -> None:
        self.job = job
        self.tally = tally or TrialTally(job.settings.trials)
        self.start_time = datetime.now(timezone.utc).replace(microsecond=0)
        self.build: str | None = None
        self.bitstream: str | None = None  # its identity, as 8 hex digits, if gateware ran the job
        self.rounding = 0.0
        self.seconds = 0.0
        self.round_trips = 0
        self.clocks: int | None = None
        self.latency: int | None = None
        self.saturations = dict.fromkeys(SATURATION_KINDS, 0)
        self.lost = {"states": 0, "trace": 0}
        self.faults: list[str] = []
        # Per trial: its index, the round trip of its best state (from 1), and that state, packed.
        self.trials: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self.flags: dict[int, tuple[str, ...]] = {}  # on a bench: by trial, reasons to distrust it
        self.trace: list[dict[str, np.ndarray]] = []
        self.recorded: dict[int, RecordedTrial] = {}  # by the trial's index
        self.histogram = np.zeros(f.HISTOGRAM_BINS, np.int64)
        self.bin_start, self.bin_width = 0.0, 0.0
        self.states: dict[bytes, Visits] = {}
        self._lowest = np.inf
        self._on_progress = on_progress
        self._lock = threading.Lock()

    @property
    def finished(self) -> int:
        return sum(len(indices) for indices, _, _ in self.trials)

    @contextmanager
    def timed(self) -> Iterator[None]:
        start = perf_counter()
        try:
            yield
        finally:
            self.seconds += perf_counter() - start

    def note_program(self, program: Program, build: str) -> None:
        self.build, self.rounding = build, program.scaled.rounding
        if self.job.sampling:
            self.note_bins(program.registers, program.scaled.unit)

    def note_bins(self, registers: dict[str, int], unit: float) -> None:
        self.bin_start = registers["histogram_base"] * unit
        self.bin_width = 2 ** registers["histogram_shift"] * unit

    def advance(self, round_trips: int) -> None:
        with self._lock:
            self.round_trips += round_trips
            if self._on_progress:
                self._on_progress(round_trips)

    def absorb(self, parts: "list[RunLog]") -> None:
        """Take in runs of gateware that went side by side, with no sampling."""
        first = parts[0]
        self.build, self.rounding, self.trace = first.build, first.rounding, first.trace
        self.bitstream = first.bitstream
        self.seconds += max(part.seconds for part in parts)
        self.clocks = sum(part.clocks or 0 for part in parts)
        self.latency = max(part.latency or 0 for part in parts)
        for part in parts:
            self.trials += part.trials
            self.recorded |= part.recorded
            self.add_counts(np.array(list(part.saturations.values())))

    def add_counts(self, saturations: np.ndarray, histogram: np.ndarray | int = 0) -> None:
        with self._lock:
            self.histogram += histogram
            for kind, count in zip(SATURATION_KINDS, saturations, strict=True):
                self.saturations[kind] += int(count)

    def add_trials(self, indices: np.ndarray, round_trips: np.ndarray, spins: np.ndarray) -> None:
        self._add_packed_trials(indices, round_trips, words_of(spins))

    def _add_packed_trials(
        self, indices: np.ndarray, round_trips: np.ndarray, words: np.ndarray
    ) -> None:
        with self._lock:
            self.trials.append((indices, round_trips, words))
            self.tally.finished += len(indices)

    def add_results(self, records: np.ndarray) -> None:
        """Rows in the layout of the `results` queue."""
        if len(records):
            trial, _, round_trip = records[:, : len(RECORD_HEADER)].T
            words = records[:, len(RECORD_HEADER) :].astype("<u4")
            self._add_packed_trials(trial.astype(np.int64), round_trip.astype(np.int64), words)

    def add_recording(self, trial: int, samples: np.ndarray, unit: float) -> None:
        """Keep every sample of one whole trial. It may come before or after the trial's result.

        Args:
            trial: Its index, as its result has it. It is one of the job's `recorded_trials`.
            samples: What the controller had, after the ADC's offset and before smoothing, as
                [round trips, N]. There is a row for each round trip that the trial ran, so fewer
                if it reached the target. A fixed-point device gives signed SAMPLE words, and the
                reference gives floats. The array may be kept, so it must not be written again.
            unit: The amplitude g m of a 1 in `samples`. For words it is `Program.sample_unit`.
        """
        if samples.dtype.kind != "f":
            samples = samples.astype(np.int16, copy=False)
        with self._lock:
            self.recorded[int(trial)] = RecordedTrial(samples, unit)

    def drop_observations(self) -> None:
        """Free the trace and the sampled states, to make room for the trials, and say so."""
        if self.trace:
            self.faults.append("memory ran out, so the trace was dropped")
        if self.states:
            self.faults.append("memory ran out, so the sampled states were dropped")
        self.trace, self.states = [], {}

    def add_state_records(self, records: np.ndarray, unit: float) -> None:
        """Rows in the layout of the `states` queue."""
        trial, energy, _ = records[:, : len(RECORD_HEADER)].astype(np.int32).T
        self.add_states(trial, energy * unit, records[:, len(RECORD_HEADER) :])

    def add_states(self, trials: np.ndarray, energies: np.ndarray, words: np.ndarray) -> None:
        """Keeps only what lies within the window of the lowest energy of the whole run."""
        if not len(trials):
            return
        assert self.job.sampling is not None and self.job.sampling.window is not None
        with self._lock:
            lowest = min(self._lowest, energies.min())
            ceiling = lowest + self.job.sampling.window
            ceiling += 1e-10 * (abs(lowest) + abs(ceiling))
            if lowest < self._lowest:
                self.states = {k: v for k, v in self.states.items() if v.energy <= ceiling}
            self._lowest = lowest
            near = np.flatnonzero(energies <= ceiling)
            rows = np.column_stack([words[near], trials[near]]).astype("<u4", order="C")
            keys = rows.view(f"V{rows.shape[1] * 4}").ravel()
            _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
            for first, count in zip(firsts, counts, strict=True):
                key, energy = rows[first, :-1].tobytes(), float(energies[near[first]])
                visits = self.states.setdefault(key, Visits(energy))
                visits.round_trips += int(count)
                visits.trials.add(int(rows[first, -1]))

    def add_trace_words(
        self, program: Program, rows: np.ndarray, levels: np.ndarray, errors: np.ndarray
    ) -> None:
        """Rows in the layout of the `trace` queue, with each traced pulse's words."""
        round_trip, energy, pump, target = rows.astype(np.int32).T
        self.trace.append(
            {
                "round_trip": round_trip.astype(np.int64),
                "energy": energy * program.scaled.unit,
                "pump": pump / f.PUMP.one,
                "target": target * program.target_unit,
                "amplitude": levels * program.sample_unit,
                "error": errors / f.ERROR_FACTOR.one,
            }
        )
