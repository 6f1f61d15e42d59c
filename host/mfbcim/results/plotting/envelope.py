"""Thins a long series to what a figure can show of it."""

import numpy as np

_STRETCHES = 10_000  # each is far narrower than a pixel


def envelope(
    trips: np.ndarray, values: np.ndarray, stretches: int = _STRETCHES
) -> tuple[np.ndarray, np.ndarray]:
    """Thin a long trace to each stretch's least and greatest value, which draw the same picture."""
    if len(trips) <= 2 * stretches:
        return trips, values
    starts = np.linspace(0, len(trips), stretches, endpoint=False).astype(np.intp)
    extremes = [np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)]
    return np.repeat(trips[starts], 2), np.stack(extremes, axis=1).reshape(-1, *values.shape[1:])
