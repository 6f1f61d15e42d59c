"""A sweep's totals as a table and as a figure."""

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..results.plotting.figure import figure
from .estimates import Estimate
from .sweep import Row, shown, varied

_UNITS = {
    "adc_bits": "effective bits",
    "adc_offset": "full scales",
    "detector_noise": "vacuum rms",
    "dt": "photon lifetimes",
    "smoothing": "round trips",
}


def _trips(value: float) -> str:
    return f"{value:,.0f}" if math.isfinite(value) else "inf"


def sweep_text(rows: Sequence[Row]) -> str:
    names = varied(rows)
    cells = [[*names, "trials", "success (95%)", "median round trips to solution (95%)"]]
    if rows[0].flagged is not None:
        cells[0] += ["flagged", "success without those"]
    for row in rows:
        if row.problem is None:
            point = [shown(row.point[name]) if name in row.point else "" for name in names]
            success = "{:.3f} ({:.3f}-{:.3f})".format(*row.success)
            time = "{} ({}-{})".format(*map(_trips, row.time))
            cells.append([*point, f"{row.trials:,}", success, time])
            if row.flagged is not None:
                rest, hits = row.trials - row.flagged, row.successes - (row.flagged_successes or 0)
                cells[-1] += [f"{row.flagged:,}", f"{hits / rest:.3f}" if rest else "-"]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in cells)


def draw_estimates(axes: Any, x: Any, estimates: Sequence[Estimate], **style: Any) -> None:
    """A line with its intervals. An infinite value is left out; an infinite bound has an arrow."""
    value, low, high = np.array(estimates, float).reshape(-1, 3).T
    x, finite, closed = np.asarray(x, float), np.isfinite(value), np.isfinite(high)
    style = {"marker": "o", "markersize": 3.5, **style}
    (line,) = axes.plot(x, np.where(finite, value, np.nan), **style)
    top, colour = np.where(closed, high, 2 * value), line.get_color()
    axes.vlines(x[finite], low[finite], top[finite], color=colour, linewidth=0.7)
    axes.plot(x[finite & ~closed], top[finite & ~closed], "^", color=colour, markersize=3)


def _places(axes: Any, values: list[Any]) -> dict[Any, float]:
    """Numbers stand at their values, unless they are too unevenly spread to read that way."""
    if all(isinstance(value, int | float) for value in values) and len(values) > 1:
        if min(values) > 0 and max(values) >= 50 * min(values):
            axes.set_xscale("log")
            return {value: value for value in values}
        values = sorted(values)
        if np.diff(values).min() * 12 >= values[-1] - values[0] or len(values) > 12:
            if len(values) <= 12:
                axes.set_xticks(values, [shown(value) for value in values])
            return {value: value for value in values}
    # A schedule gets a line for each of its points.
    axes.set_xticks(range(len(values)), [shown(value).replace(",", "\n") for value in values])
    return {value: place for place, value in enumerate(values)}


def _column(top: Any, bottom: Any, name: str, rows: Sequence[Row]) -> None:
    """`name` runs along the axis, with a line for each combination of the other settings."""
    places = _places(bottom, list(dict.fromkeys(row.point.get(name, "") for row in rows)))
    lines: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda row: places[row.point.get(name, "")]):
        others = ", ".join(f"{k} = {shown(v)}" for k, v in row.point.items() if k != name)
        lines.setdefault(others, []).append(row)
    for index, (label, line) in enumerate(lines.items()):
        x, colour = [places[row.point.get(name, "")] for row in line], f"C{index % 10}"
        draw_estimates(top, x, [row.success for row in line], color=colour, label=label)
        draw_estimates(bottom, x, [row.time for row in line], color=colour)
    bottom.set_xlabel(f"{name} ({_UNITS[name]})" if name in _UNITS else name)
    if len(lines) > 1:
        top.legend()


def plot_sweep(rows: Sequence[Row], path: str | os.PathLike[str], title: str = "") -> None:
    totals = [row for row in rows if row.problem is None]
    names = list(dict.fromkeys(next(iter(row.point), "") for row in totals))
    with figure(path, 2 + 2.4 * max(len(names), 1.5), 4.6) as canvas:
        top, bottom = canvas.subplots(2, len(names), sharex="col", sharey="row", squeeze=False)
        for index, name in enumerate(names):
            chosen = [row for row in totals if next(iter(row.point), "") == name]
            _column(top[index], bottom[index], name, chosen)
        top[0].set(ylabel="success probability", ylim=(-0.03, 1.03))
        bottom[0].set_ylabel("median time to solution\n(round trips)")
        if any(math.isfinite(row.time.value) for row in totals):
            bottom[0].set_yscale("log")
        canvas.suptitle(title, parse_math=False)
