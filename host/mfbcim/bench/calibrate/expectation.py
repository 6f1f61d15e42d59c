"""What a calibrated bench can be expected to do, from the float model with its optics."""

import warnings
from collections.abc import Callable

import numpy as np

from ...errors import MfbcimError
from ...jobs.calibration import Calibration
from ...problems.generate import sherrington_kirkpatrick
from ...results.result import Result

# `mfbcim.solve` on the float model. It is passed in, since it lies in a layer above this one.
Simulate = Callable[..., Result]

_SPINS, _PROBLEMS, _TRIALS = 30, 4, 32
_IDEAL = {"dt": 0.025, "g2": 1e-4, "full_scale": 4.0}


def expectation(calibration: Calibration, most_spins: int, simulate: Simulate) -> str:
    """Only the loss, the noise and the scale enter: the other faults are taken to be mended."""
    c, spins = calibration, min(_SPINS, most_spins)
    if spins < 4:
        return "nothing: there is no room for a problem"
    hits = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for seed in range(_PROBLEMS):
                problem = sherrington_kirkpatrick(spins, seed)
                runs = [
                    simulate(problem, settings=optics, trials=_TRIALS, seed=0)
                    for optics in (c.cavity(), _IDEAL)
                ]
                best = min(run.best_value for run in runs)
                hits.append([run.reached(best).mean() for run in runs])
    except MfbcimError as error:
        return f"`auto` may not run: {error}"
    here, ideal = np.mean(hits, axis=0)
    trips = runs[0].settings.round_trips + c.dark_trips
    rate = (c.pulse_rate_mhz or 0) * 1e6 / (c.slots * trips)
    return (
        f"success {here:.2f} on SK problems of {spins} spins, where an ideal bench has {ideal:.2f} "
        f"(simulated); {rate:,.0f} trials a second (projected)"
    )
