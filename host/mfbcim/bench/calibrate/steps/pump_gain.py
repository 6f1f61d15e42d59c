"""Measures the pump's gain, from how light builds up with the pump and without it.

A steady drive of each sign is sent with the pump and without. Before those, one probe has the pump
and no drive. What it amplifies is the modulator's leak, which gives the null on a bench whose
pilots did not. The optics' equation is then fitted again, to every probe.

That pump was the weakest that shows, and its effect is small beside the noise. Once the threshold
is roughly known, the drives are sent again with a stronger one, and the fit is repeated. With the
gain known, the pump lock's pilots get their final pump level.
"""

import math

from ....chip.formats import SAMPLE
from ...outputs import word
from ..state import State
from .pump_lock import set_pilot_pump
from .ring_down import fit_responses

# More light stands further out of the noise, until saturation hides what the pump does.
_MAX_AMPLITUDE = 0.4
_SHARE_OF_SATURATION = 0.75
# The stronger pump is at most this share of the threshold, and so many times the one that showed.
_SHARE_OF_THRESHOLD, _MAX_INCREASE = 0.5, 4


def run(state: State) -> None:
    probes, pump = state.probes, state.pump_level
    assert pump is not None
    # At this amplitude, saturation takes as much from a pulse as the loss does.
    saturated = math.sqrt(state.calibration.loss / max(state.fit.model.two_photon, 1e-9))
    level = probes.steady_level(min(_SHARE_OF_SATURATION * saturated, _MAX_AMPLITUDE))

    state.responses.append(probes.respond(level=0.0, pump=pump, held_trips=probes.trips))
    signed_levels = sorted({level, probes.nearest_of_either_sign(-level)})
    for signed_level in signed_levels:
        state.responses.append(probes.respond(signed_level, pump=pump, held_trips=probes.trips))
        state.responses.append(probes.respond(signed_level, pump=0.0, held_trips=probes.trips))
    fit_responses(state, guesses=[state.fit.model])

    stronger = _stronger_pump(state, pump)
    if abs(stronger) > abs(pump):
        for signed_level in signed_levels:
            # The light now builds up further. A level so small must be one that the DAC can give.
            weaker_level = word(signed_level * (1 - _SHARE_OF_THRESHOLD)) / SAMPLE.one
            state.responses.append(probes.respond(weaker_level, stronger, held_trips=probes.trips))
        fit_responses(state, guesses=[state.fit.model])
    if state.has_pilots():
        set_pilot_pump(state.bench, state.fit.model.pumping)


def _stronger_pump(state: State, pump: float) -> float:
    """Return a level of the same sign as `pump`, well below threshold and within the limits."""
    model, setup = state.fit.model, state.setup
    share_of_threshold = abs(model.pumping * pump) / model.loss
    increase = _SHARE_OF_THRESHOLD / max(share_of_threshold, _SHARE_OF_THRESHOLD / _MAX_INCREASE)
    least, most = max(setup.pump_low - setup.pump_off, -1), min(setup.pump_high - setup.pump_off, 1)
    return min(max(pump * increase, least), most)
