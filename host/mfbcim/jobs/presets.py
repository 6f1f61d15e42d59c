"""The presets, which are named starting points for the settings.

A preset is a function of the problem and of the settings that are given. It returns its changes to
the defaults of `Settings`, and the given values then override those. `rules/` has `auto`.
"""

from collections.abc import Callable

import numpy as np

from ..chip import formats as f
from ..errors import InputError
from ..problems.problem import Problem
from .rules import auto
from .rules.choices import Changes
from .rules.shape import shape_of
from .scaling import coupling_strength
from .schedule import as_schedule
from .settings import Settings, checked, with_ramps_replaced

# The sampler's beta times its target, which is the paper's beta at a target of 1.
_SAMPLING_CORRECTION = 0.05
# A target that is too faint for the formats is raised to at least this many of their last places.
_SAMPLING_LAST_PLACES = 16


def _paper(problem: Problem, given: Changes) -> Changes:
    """The paper's closed loop is the defaults."""
    return {}


def _open_loop(problem: Problem, given: Changes) -> Changes:
    """A conventional machine has no error fields, and its pump rises to threshold."""
    return {"beta": 0, "rho_a": 0, "rho_p": 0, "pi": 0.5, "pi_end": 1}


def _sampling(problem: Problem, given: Changes) -> Changes:
    """The paper's sampler aims at one photon, and reads the noise as the paper does."""
    alpha = as_schedule(given.get("alpha", given.get("g2", Settings.g2))).mean
    if alpha == 0:
        raise InputError("the sampling preset needs alpha above 0")
    # Under a bench's full scale one photon may be too faint for the formats. The target is then
    # the least that they hold well.
    last_place = (given.get("full_scale") or 0) ** 2 / f.INTENSITY.one
    dt = given.get("dt", Settings.dt)
    faintest = _SAMPLING_CORRECTION * dt * last_place * 2**f.ERROR_EXTRA
    if alpha <= faintest and "alpha" not in given:
        alpha = _SAMPLING_LAST_PLACES * max(last_place, faintest / 4)
    rule = {"alpha": alpha, "rho_a": alpha, "beta": _SAMPLING_CORRECTION / alpha}
    # White noise, which a bench has, swamps one photon unless it is averaged and allowed for.
    usual_noise = "white" if "full_scale" in given else "unit"
    if given.get("noise", usual_noise) == "white":
        return {**rule, "smoothing": 4, "noise_floor": 1}
    return {**rule, "noise": "unit"}


def _beta_ramp(problem: Problem, given: Changes) -> Changes:
    """This is the row of the paper's Table 1 whose trials last t = N^2 / 10."""
    dt = given.get("dt", 2**-5)
    trips = max(Settings.round_trips, round(problem.n**2 / 10 / dt))
    ramp = {"beta": 0, "gamma": 5.5e-4, "tau": 600}
    return {**ramp, "rho_p": 0, "delta": 0.25, "dt": dt, "round_trips": trips}


def _chaotic(problem: Problem, given: Changes) -> Changes:
    """CAC and CFC (Reifenstein et al. 2021) share their xi, and a net gain from -1 to 1."""
    j = given.get("j", Settings.j)
    squares = 2 * np.dot(problem.weights, problem.weights) + np.dot(problem.fields, problem.fields)
    gain = np.sqrt(2 * problem.n / squares) / (j * coupling_strength(problem)) if squares else 1
    return {"pi": j - 1, "pi_end": j + 1, "ramp": 0.9, "gain": gain, "rho_a": 0, "rho_p": 0}


def _steps(problem: Problem, dt: float, round_trips: int) -> Changes:
    """The published step suits spin glasses. One large eigenvalue allows only a share of it."""
    share = shape_of(problem).pace ** 2
    return {"dt": dt * share, "round_trips": round(round_trips / share)}


def _cac(problem: Problem, given: Changes) -> Changes:
    """Chaotic amplitude control has its published setting for spin glasses."""
    rule = {"beta": 0.8, "alpha_end": 2.5, "amplitude_limit": 2.0}
    return {**_chaotic(problem, given), **rule, **_steps(problem, dt=0.125, round_trips=3200)}


def _cfc(problem: Problem, given: Changes) -> Changes:
    """Chaotic feedback control has its published setting for spin glasses."""
    rule = {"beta": 0.2, "error_from": "feedback", "amplitude_limit": 1.5, "e_min": 0.01}
    return {**_chaotic(problem, given), **rule, **_steps(problem, dt=0.4, round_trips=1000)}


PRESETS: dict[str, Callable[[Problem, Changes], Changes]] = {
    "auto": auto.choose,
    "momentum": auto.choose_momentum,
    "paper": _paper,
    "open-loop": _open_loop,
    "sampling": _sampling,
    "beta-ramp": _beta_ramp,
    "cac": _cac,
    "cfc": _cfc,
}
DEFAULT_PRESET = "auto"


def check_preset(preset: str) -> None:
    if preset not in PRESETS:
        raise InputError(f"there is no preset named {preset!r}; choose from {', '.join(PRESETS)}")


def settings_and_swap(
    problem: Problem, preset: str, given: Changes, any_arithmetic: bool = False
) -> tuple[Settings, auto.Swap | None]:
    """Return a preset's settings for this problem, chosen around those that are `given`.

    If those made `auto` leave its usual rules, also return what it runs instead, and why.
    `any_arithmetic` says that the device leaves the choice of arithmetic open.
    """
    check_preset(preset)
    given = {name: checked(name, value) for name, value in given.items()}
    if preset == "auto":
        chosen, swap = auto.decide(problem, given, any_arithmetic)
    else:
        chosen, swap = PRESETS[preset](problem, given), None
    if given.get("rules"):  # a list of rules replaces whatever was chosen
        swap = None
    return Settings().changed({**chosen, **with_ramps_replaced(given)}), swap


def settings_for(problem: Problem, preset: str, given: Changes) -> Settings:
    """Return a preset's settings for this problem, chosen around those that are `given`."""
    settings, _swap = settings_and_swap(problem, preset, given)
    return settings
