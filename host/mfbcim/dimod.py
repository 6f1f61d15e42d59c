"""A dimod sampler over any device. It needs the `dimod` extra."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import dimod
import numpy as np

import mfbcim

from .errors import InputError
from .jobs.presets import DEFAULT_PRESET, PRESETS
from .jobs.request import Request
from .problems.interop import as_problem


def _effort_is_open(round_trips: int | None, settings: Any) -> bool:
    """Say whether the preset is left to choose both the length and the number of trials."""
    named = isinstance(settings, Mapping) and settings.keys() & {"round_trips", "trials"}
    return round_trips is None and isinstance(settings, Mapping | None) and not named


class Sampler(dimod.Sampler):
    """Each read gives the best state of its trials, with dimod's sign convention.

    A read is one trial. But if `auto` is left to choose the length, and wants more trials than
    there are reads, the reads share those out, so that their best is what `mfbcim.solve` finds.

    `device` and `options` are those of `mfbcim.open`. The device is open only while it samples.
    """

    def __init__(self, device: str = "twin", **options: Any) -> None:
        self._device, self._options = device, options

    @property
    def properties(self) -> dict[str, Any]:
        return {"device": self._device, "presets": list(PRESETS)}

    @property
    def parameters(self) -> dict[str, list[str]]:
        return {
            "num_reads": [],
            "round_trips": [],
            "seed": [],
            "preset": ["presets"],
            "settings": [],
        }

    def sample(
        self,
        bqm: dimod.BinaryQuadraticModel,
        *,
        num_reads: int = 10,
        round_trips: int | None = None,
        seed: int | None = None,
        preset: str | None = None,
        settings: Mapping[str, float] | None = None,
        **unknown: Any,
    ) -> dimod.SampleSet:
        """The `round_trips` vector says when each read first reached its state."""
        self.remove_unknown_kwargs(**unknown)
        if not isinstance(num_reads, int | np.integer) or num_reads < 1:
            raise InputError(f"num_reads must be a whole number of 1 or more, not {num_reads!r}")
        if not bqm.num_variables:
            empty = np.empty((num_reads, 0), np.int8), ()
            return dimod.SampleSet.from_samples_bqm(
                empty, bqm, round_trips=np.zeros(num_reads, int)
            )
        problem = as_problem(bqm)
        given = {"round_trips": round_trips, "seed": seed, "preset": preset, "settings": settings}
        chosen: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
        shared = preset in (None, DEFAULT_PRESET) and _effort_is_open(round_trips, settings)
        request = Request(problem, trials=None if shared else int(num_reads), **chosen)
        with mfbcim.open(self._device, **self._options) as machine:
            job = request.plan(machine.device.required_arithmetic)
            if job.settings.trials < num_reads:
                job = replace(job, settings=job.settings.changed({"trials": int(num_reads)}))
            result = machine.run(job, preset or DEFAULT_PRESET)
        shares = np.array_split(np.arange(len(result.trial_values)), num_reads)
        energies = problem.energy_of(result.trial_values)
        reads = [share[np.argmin(energies[share])] for share in shares]
        spins = result.trial_spins[reads]
        states = spins if bqm.vartype is dimod.SPIN else spins > 0
        info = {"seed": result.seed, "seconds": result.seconds, "settled": result.settled}
        return dimod.SampleSet.from_samples_bqm(
            (np.asarray(states, np.int8), problem.labels),
            bqm,
            info={"device": self._device, "trials": len(energies), **info},
            round_trips=result.trial_round_trips[reads],
        )
