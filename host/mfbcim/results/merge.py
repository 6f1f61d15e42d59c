"""One result from those of a job's batches."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..jobs.job import Job
from ..jobs.portfolio import Batch
from .packed_spins import PackedSpins, packed_words
from .records import RunLog
from .result import Result


def _summed(counts: Sequence[dict[str, int]]) -> dict[str, int]:
    return {kind: sum(each[kind] for each in counts) for kind in counts[0]}


def _samples(job: Job, parts: Sequence[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Each part kept the states near its own lowest energy, and so all near the lowest of all."""
    if len(parts) == 1 or job.sampling is None:
        return parts[0]
    samples = {"histogram": np.sum([p["histogram"] for p in parts], 0), "edges": parts[0]["edges"]}
    parts = [part for part in parts if "spins" in part]
    if not parts:
        return samples
    spins, energy, visits, trials = (
        np.concatenate([part[key] for part in parts])
        for key in ("spins", "energy", "visits", "trials")
    )
    _, first, state = np.unique(spins, axis=0, return_index=True, return_inverse=True)
    found = {"spins": spins[first], "energy": energy[first]}
    for key, counts in (("visits", visits), ("trials", trials)):
        found[key] = np.bincount(state.ravel(), counts).astype(np.int64)
    order = np.argsort(found["energy"], kind="stable")
    ceiling = energy.min() + (job.sampling.window or 0)
    order = order[found["energy"][order] <= ceiling + 1e-10 * (abs(energy.min()) + abs(ceiling))]
    return samples | {key: array[order] for key, array in found.items()}


def merged(job: Job, done: Sequence[tuple[Batch, Result]]) -> Result:
    """The later batches may have been cut short, or never begun."""
    parts = [part for _, part in done]
    indices = np.concatenate([batch.indices(part.trial_indices) for batch, part in done])
    order = np.argsort(indices)
    words = np.concatenate([packed_words(part.held_spins) for part in parts])[order]
    flags = [each for part in parts for each in part.trial_flags]
    recorded = {
        int(batch.indices(np.array(trial))): recording
        for batch, part in done
        for trial, recording in part.recorded.items()
    }
    # Every part reports the clipping of the whole job.
    faults = list(dict.fromkeys(fault for part in parts for fault in part.faults))
    if unread := np.count_nonzero(indices < job.recorded_trials.stop) - len(recorded):
        faults.append(f"the device gave no recording for {unread} of the finished trials")
    clocked = [part for part in parts if part.clocks is not None]
    return replace(
        parts[0],
        job=job,
        trial_indices=indices[order],
        trial_spins=PackedSpins(words, job.problem.n),  # type: ignore[arg-type]
        trial_round_trips=np.concatenate([part.trial_round_trips for part in parts])[order],
        seconds=sum(part.seconds for part in parts),
        total_round_trips=sum(part.total_round_trips for part in parts),
        clocks=sum(part.clocks or 0 for part in clocked) if clocked else None,
        latency_clocks=max((part.latency_clocks or 0 for part in clocked), default=None),
        saturations=_summed([part.saturations for part in parts]),
        lost=_summed([part.lost for part in parts]),
        faults=tuple(faults),
        trial_flags=tuple(flags[k] for k in order) if flags else (),
        trace=next((part.trace for part in parts if part.trace), {}),
        samples=_samples(job, [part.samples for part in parts]),
        recorded=dict(sorted(recorded.items())),
    )


def result_of(job: Job, logs: Sequence[tuple[Batch, RunLog]], device: str, preset: str) -> Result:
    """Merge the logs of a job's batches. If memory is short, only the trials are kept."""

    def merge() -> Result:
        return merged(job, [(batch, Result.gathered(log, device, preset)) for batch, log in logs])

    with suppress(MemoryError):
        return merge()
    for _, log in logs:
        log.drop_observations()
    return merge()
