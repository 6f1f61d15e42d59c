"""Scores of solvers on a set of problems, as a table and a plot."""

import math
from typing import NamedTuple

import numpy as np
from instances import reached

from mfbcim.results.plotting.figure import figure
from mfbcim.results.statistics import success_interval, time_to_solution

_DRAWS = 1000


class Tuning(NamedTuple):
    """What is chosen for a solver."""

    length: int
    step_size: float | None

    def __str__(self):
        return f"{self.length:,}" + (f" of {self.step_size:g}" if self.step_size else "")


class Run(NamedTuple):
    """Trials of one tuning on one problem."""

    tuning: Tuning
    energies: np.ndarray
    seconds: float


class Score:
    """The median over problems of the time to solution, in seconds and in steps.

    `low` and `high` are a 95% interval for these same problems: Wilson's for one, and for more the
    spread of the median when each success rate is drawn from its Jeffreys posterior.
    """

    def __init__(self, runs, targets):
        trials = np.array([len(run.energies) for run in runs])
        hits = np.array([reached(r.energies, t).sum() for r, t in zip(runs, targets, strict=True)])
        costs = np.array([run.seconds for run in runs]) / trials
        self.tuning, self.solved, self.problems = runs[0].tuning, np.count_nonzero(hits), len(runs)
        self.length = self.tuning.length
        self.rate = self.length * trials.sum() / sum(run.seconds for run in runs)
        self.seconds = _median(hits / trials, costs)
        self.steps = _median(hits / trials, [self.length] * len(runs))
        times = list(map(time_to_solution, hits / trials, costs))
        self.ninth_decile = float(np.quantile(times, 0.9, method="inverted_cdf"))
        self.worst_steps = time_to_solution(min(hits / trials), self.length)
        self.gap = np.mean([run.energies.mean() - t for run, t in zip(runs, targets, strict=True)])
        if len(runs) == 1:
            self.high, self.low = (_median([p], costs) for p in success_interval(*hits, *trials))
        else:
            rates = np.random.default_rng(0).beta(
                hits + 0.5, trials - hits + 0.5, (_DRAWS, len(runs))
            )
            medians = sorted(_median(np.where(hits, row, 0), costs) for row in rates)
            hopeful = sorted(_median(row, costs) for row in rates)
            self.low, self.high = hopeful[_DRAWS // 40], medians[-_DRAWS // 40]

    def rank(self):
        """By the interval's far end, so that one lucky trial does not choose a run length."""
        return self.high, self.gap


def _median(rates, costs):
    return float(np.median(list(map(time_to_solution, rates, costs))))


def _figures(value):
    return f"{float(f'{value:.3g}'):,.10g}" if math.isfinite(value) else "∞"


def table(scores, memory):
    lines = [
        "| Solver | Run length | Time to solution, ms | 95% interval | Ninth decile, ms | In steps "
        "| Worst, in steps | Solved | Steps a second | Peak memory, MB |",
        "|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|",
    ]
    for name, s in scores.items():
        median, low, high, decile = (
            _figures(1e3 * seconds) for seconds in (s.seconds, s.low, s.high, s.ninth_decile)
        )
        lines.append(
            f"| {name} | {s.tuning} | {median} | {low} to {high} | {decile} "
            f"| {_figures(s.steps)} | {_figures(s.worst_steps)} | {s.solved} of {s.problems} "
            f"| {_figures(s.rate)} | {memory[name]:.0f} |"
        )
    return "\n".join(lines)


def draw(path, title, scores, curves, memory):
    with figure(path, 11, 3.2) as canvas:
        canvas.suptitle(title)
        times, rates, sizes, lengths = canvas.subplots(1, 4, width_ratios=(3, 2, 2, 3))
        for place, (name, s) in enumerate(scores.items()):
            colour = f"C{place}"
            if math.isfinite(s.high):
                times.plot([1e3 * s.low, 1e3 * s.high], [place] * 2, "|-", color=colour)
                times.plot(1e3 * s.seconds, place, "o", color=colour, markersize=4)
            else:
                times.plot(1e3 * s.low, place, ">", color=colour, fillstyle="none")
            rates.barh(place, s.rate / 1e6, 0.5, color=colour)
            sizes.barh(place, memory[name], 0.5, color=colour)
            curve = [each for each in curves[name] if each.tuning.step_size == s.tuning.step_size]
            points = [(each.length, 1e3 * each.seconds) for each in curve]
            lengths.plot(*np.transpose(points), ".-", color=colour)
        for axes in (times, rates, sizes):
            axes.set_yticks(
                range(len(scores)), list(scores) if axes is times else [""] * len(scores)
            )
            axes.set_ylim(len(scores) - 0.5, -0.5)
            axes.grid(axis="y", color="0.92")
            axes.set_axisbelow(True)
        unsolved = "\n(▷ unsolved: at least this)" * any(
            math.isinf(s.high) for s in scores.values()
        )
        times.set(xscale="log", xlabel=f"Time to solution, ms, with 95% interval{unsolved}")
        rates.set(xlabel="Million steps a second")
        sizes.set(xlabel="Peak memory, MB")
        lengths.set(xlabel="Run length, steps (first pass)", ylabel="Time to solution, ms")
        if any(math.isfinite(each.seconds) for curve in curves.values() for each in curve):
            lengths.set(xscale="log", yscale="log")
