"""Two pictures of a recorded trial: all its amplitudes against round trips, and a waterfall."""

from typing import Any

import numpy as np

from .envelope import envelope

AMPLITUDE_LABEL = r"amplitude $g\,m_i$"
# More pulses than this are too many to tell apart, either as lines or as rows of a waterfall.
_FEW_PULSES = 256
_COLUMNS, _ROWS = 1000, 256  # about the pixels of a panel
_BLOCK_SAMPLES = 1 << 20
_COLOURS = "RdBu_r"  # red is positive and blue negative, in both pictures


def _lines(axes: Any, amplitudes: np.ndarray, spins: np.ndarray) -> None:
    """Draw a line for each pulse, in the colour of its spin in the trial's best state."""
    trips, levels = envelope(np.arange(1, len(amplitudes) + 1), amplitudes, stretches=_COLUMNS)
    opacity = min(0.9, 3 / np.sqrt(len(spins)))
    axes.set_prop_cycle(color=["tab:red" if spin > 0 else "tab:blue" for spin in spins])
    axes.plot(trips, levels, linewidth=0.5, alpha=opacity, rasterized=True)


def _density(axes: Any, amplitudes: np.ndarray, reach: float) -> None:
    """Shade each spot by the number of samples in it."""
    trips, pulses = amplitudes.shape
    columns = min(trips, _COLUMNS)
    counts = np.zeros(columns * _ROWS)
    step = max(1, _BLOCK_SAMPLES // pulses)
    for start in range(0, trips, step):
        block = amplitudes[start : start + step]
        column = np.arange(start, start + len(block)) * columns // trips
        row = np.minimum((block / reach + 1) * (_ROWS / 2), _ROWS - 1).astype(np.intp)
        counts += np.bincount((row * columns + column[:, None]).ravel(), minlength=len(counts))
    shares = counts.reshape(_ROWS, columns) / counts.reshape(_ROWS, columns).sum(axis=0)
    extent = 0.5, trips + 0.5, -reach, reach
    image = axes.imshow(shares, "viridis", "log", aspect="auto", origin="lower", extent=extent)
    axes.figure.colorbar(image, ax=axes, label="share of the pulses", pad=0.01)


def _waterfall(axes: Any, amplitudes: np.ndarray, reach: float) -> None:
    """Give each pulse a row. Many pulses are sorted, as neighbours of opposite sign would blur."""
    trips, pulses = amplitudes.shape
    # An odd step keeps both signs of a pulse that alternates from one round trip to the next.
    shown = amplitudes[:: trips // _COLUMNS | 1]
    if pulses > _FEW_PULSES:
        order = np.argsort(np.sign(shown).mean(axis=0) + 2 * np.sign(amplitudes[-1]), kind="stable")
        shown = shown[:, order[:: max(1, pulses // _COLUMNS)]]
        axes.set_ylabel("pulses, sorted by final sign")
    else:
        axes.set_ylabel("pulse")
    image = axes.imshow(
        shown.T,
        _COLOURS,
        vmin=-reach,
        vmax=reach,
        aspect="auto",
        origin="lower",
        interpolation="nearest",
        extent=(0.5, trips + 0.5, -0.5, pulses - 0.5),
    )
    axes.yaxis.get_major_locator().set_params(integer=True)
    axes.figure.colorbar(image, ax=axes, label=AMPLITUDE_LABEL, pad=0.01)


def draw_recording(canvas: Any, amplitudes: np.ndarray, spins: np.ndarray, trial: int) -> None:
    """Draw a trial's amplitudes [round trips, N] in two panels. `spins` are its best state."""
    pulses, waterfall = canvas.subplots(2)
    reach = float(max(amplitudes.max(), -amplitudes.min())) or 1.0
    title = f"every pulse of trial {trial}"
    if len(spins) > _FEW_PULSES:
        _density(pulses, amplitudes, reach)
    else:
        _lines(pulses, amplitudes, spins)
        title += ": red is +1 in its best state, and blue -1"
    pulses.set(title=title, ylabel=AMPLITUDE_LABEL)
    _waterfall(waterfall, amplitudes, reach)
    for axes in (pulses, waterfall):
        axes.set(xlim=(0.5, len(amplitudes) + 0.5), xlabel="round trip")
