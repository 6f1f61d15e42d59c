"""Sampling against Boltzmann's distribution and uncoupled oscillators (figures 7 and 8)."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...devices.device import MEAN_READOUT
from ...jobs.job import Sampling
from ...problems.generate import levels21
from ...problems.problem import Problem
from ...results.plotting.figure import figure
from ..estimates import success_on_these
from ..exact import low_states
from ..journal import Arrays
from ..lab import Lab
from ..runner import Task, arrays_of
from ..sampling import Survey, level_numbers, sampling_for, survey
from ..sampling_report import draw_distribution
from .study import Data, Study

SPINS, CANDIDATES = 16, 1000
LEVELS = ("ground", "first excited", "second excited")
# Changes to the sampling preset.
RUNS: dict[str, dict[str, Any]] = {
    "alpha = g2": {},
    "alpha = 1": {"alpha": 1},
    "uncoupled": {"gain": 0, "beta": 0, "rho_a": 0, "rho_p": 0, "pi": 1.5, "pi_end": 2.5},
}
_TITLES = (r"closed loop, $\alpha = g^2$", r"closed loop, $\alpha = 1$", "uncoupled oscillators")
# Where each readout's runs are in the data, and what its spins are.
READOUTS = {
    "runs": "signs of the measurement, which a real bench can have",
    "mean_runs": "signs of the mean amplitude, which only a simulation can have",
}
# The reference is slow, so at the quick scale only the rare states of uncoupled oscillators get
# all the trials.
_QUICK_CLOSED_TRIALS = 128


def _degeneracies(first_seed: int, count: int) -> Arrays:
    seeds = range(first_seed, first_seed + count)
    return arrays_of(states=[len(low_states(levels21(SPINS, seed))) for seed in seeds])


def instance(study: Study) -> tuple[Problem, Sampling]:
    """As in the paper, the candidate with the most ground states, and its three lowest levels."""
    first = study.seed_of(0)
    (found,) = study.lab.runner.run([Task(_degeneracies, (first, CANDIDATES))])
    problem = levels21(SPINS, first + int(found["states"].argmax()))
    energies = problem.energy(low_states(problem, sampling_for(problem).window or 0))
    listed = energies[level_numbers(problem, energies) < len(LEVELS)]
    return problem, sampling_for(problem, listed[-1] - listed[0])


def sampled(study: Study, changes: Mapping[str, Any], trials: int) -> Survey:
    problem, sampling = instance(study)
    jobs = study.jobs([problem], "sampling", settings=changes, trials=trials, sampling=sampling)
    return survey(problem, sampling, study.lab.run(jobs, "sampling")[0].groups("samples"))


def _record(found: Survey, trials: int) -> Data:
    assert found.fit is not None and found.ground is not None
    return {
        "trials": trials,
        "excess_energy": found.energies - found.energies[0],
        "counts": found.counts,
        "density_of_states": found.density,
        "boltzmann": found.boltzmann,
        "temperature": found.fit.temperature,
        "kl_divergence": found.fit.divergence,
        # A state's number has a 1 for each spin that is up, the first spin lowest.
        "states": np.where(found.spins > 0, 1 << np.arange(SPINS), 0).sum(axis=1),
        "levels": found.levels,
        "chances": [success_on_these([count], trials) for count in found.trials.tolist()],
        "exhaustive": found.exhaustive,
    }


def _line(name: str, run: Data) -> str:
    chances = [chance.value for chance in run["chances"]]
    return (
        f"  {name}, {run['trials']:,} trials: temperature {run['temperature']:.4g}, KL divergence "
        f"{run['kl_divergence']:.3f}; a trial finds each state with chance "
        f"{min(chances):.3f} to {max(chances):.3f}, mean {np.mean(chances):.4f}"
    )


def measure(study: Study) -> Data:
    trials, (problem, sampling) = study.trials or study.pick(1024, 10_000), instance(study)
    closed_trials = study.trials or study.pick(_QUICK_CLOSED_TRIALS, trials)
    labs = {
        "runs": replace(study.lab, device=study.lab.device.removesuffix(f":{MEAN_READOUT}")),
        "mean_runs": Lab(study.lab.runner, f"reference:{MEAN_READOUT}"),
    }
    energies = problem.energy(low_states(problem, sampling.window or 0))
    sizes = ", ".join(map(str, np.bincount(level_numbers(problem, energies))))
    summary = [f"{problem.name}, whose lowest levels hold {sizes} states"]
    data: Data = {"summary": summary, "problem": problem.name, "trials": trials}
    for key, lab in labs.items():
        summary.append(f"{READOUTS[key]}, on {lab.device}:")
        data[key] = {}
        for name, changes in RUNS.items():
            count = closed_trials if key == "mean_runs" and name != "uncoupled" else trials
            data[key][name] = _record(sampled(replace(study, lab=lab), changes, count), count)
            summary.append(_line(name, data[key][name]))
    return {**data, "devices": {key: lab.device for key, lab in labs.items()}}


def _chances(axes: Any, run: Data) -> None:
    value, low, high = np.array(run["chances"]).T
    places = np.arange(1, len(value) + 1)
    for level, name in enumerate(LEVELS):
        chosen = run["levels"] == level
        name = name if run["exhaustive"] else f"level {level} of those seen"
        axes.bar(places[chosen], value[chosen], color=f"C{level}", label=name)
    axes.vlines(places, low, high, color="0.2", linewidth=0.6)
    axes.set(xlabel="state, lowest first", ylabel="chance that a trial visits it")
    axes.set_xticks(places[:: -(-len(places) // 8)])
    axes.set_ylim(0, 1 if high.max() > 0.2 else 1.7 * high.max())


def _draw_runs(panel: Any, runs: Mapping[str, Data]) -> None:
    grid = panel.subplots(2, len(RUNS))
    for (top, bottom), run, title in zip(grid.T, runs.values(), _TITLES, strict=True):
        names = ("excess_energy", "counts", "density_of_states", "boltzmann", "temperature")
        draw_distribution(top, *(run[name] for name in names))
        top.set(title=f"{title}: $D_{{KL}}$ = {run['kl_divergence']:.3f}", ylim=(1e-7, 1))
        top.legend(loc="lower center", bbox_to_anchor=(0.57, 0))
        _chances(bottom, run)
        bottom.set_title(f"{run['trials']:,} trials")
    grid[1, -1].legend(loc="upper right")


def draw(data: Data, path: Path) -> None:
    with figure(path, 9, 11) as canvas:
        for panel, (key, readout) in zip(canvas.subfigures(2), READOUTS.items(), strict=True):
            _draw_runs(panel, data[key])
            panel.suptitle(f"On {data['devices'][key]}: {readout}", parse_math=False)
        canvas.suptitle(f"{SPINS} spins, 21-level weights, noise of variance one")
