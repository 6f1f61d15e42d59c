"""What a user asks for, and the one place where that becomes a `Job`.

The best settings depend on the device's arithmetic, which a board tells only once it is open. So
there are two steps. Making a `Request` is quick, and refuses what no device could run. `plan` then
studies the problem and chooses the settings.
"""

import secrets
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..chip.arithmetic import Arithmetic
from ..errors import InputError, MfbcimWarning
from ..problems.interop import as_problem
from ..problems.sizes import check_solvable
from ..util.notes import note
from .calibration import Calibration, as_calibration
from .job import MAX_SEED, TRIGGER_TIMEOUT, Job, Sampling, Tracing
from .presets import DEFAULT_PRESET, check_preset, settings_and_swap
from .settings import Settings, checked

MODES = ("emulate", "bench")
# What a result gives as its preset when all of its settings were given.
CUSTOM = "custom"
# The faults that only an emulation can inject.
EMULATED = ("detector_noise", "feedback_noise", "pump_noise", "adc_offset", "adc_bits")


class Request:
    """A problem and the options of its run, checked. `Machine.solve` explains each option."""

    def __init__(
        self,
        problem: Any,
        *,
        preset: str = DEFAULT_PRESET,
        settings: Settings | Mapping[str, Any] | None = None,
        trials: int | None = None,
        round_trips: int | None = None,
        seed: int | None = None,
        first_trial: int = 0,
        target: float | None = None,
        mode: str = "emulate",
        calibration: Any = None,
        tracing: Tracing | None = None,
        sampling: Sampling | None = None,
        record: int = 0,
        triggered: bool = False,
        trigger_timeout: float = TRIGGER_TIMEOUT,
    ) -> None:
        self.problem = as_problem(problem)
        calibration = _calibration_for(mode, calibration)
        if calibration and isinstance(settings, Mapping):
            check_for_bench(settings, calibration)
        check_solvable(self.problem.n, len(self.problem.weights))

        self._cavity = calibration.cavity() if calibration else {}
        lengths = {"trials": trials, "round_trips": round_trips}
        overrides = {name: n for name, n in lengths.items() if n is not None} | self._cavity
        if target is not None or sampling is not None:
            overrides["presolve"] = "off"  # both are in the problem's own energies

        # A whole `Settings` needs no preset. A mapping is what the preset must choose around.
        self._given: Settings | dict[str, Any]
        if isinstance(settings, Settings):
            self.preset, self._given = CUSTOM, settings.changed(overrides)
        elif isinstance(settings, Mapping | None):
            check_preset(preset)
            given = {**(settings or {}), **overrides}
            self.preset, self._given = preset, {k: checked(k, v) for k, v in given.items()}
        else:
            raise InputError("settings must be a mapping from names to values")

        # A `Job` checks the other options. Its settings stand in for those that `plan` chooses.
        self._job = Job(
            self.problem,
            Settings(trials=1),
            seed=secrets.randbelow(MAX_SEED + 1) if seed is None else seed,
            first_trial=first_trial,
            target=target,
            tracing=tracing,
            sampling=sampling,
            calibration=calibration,
            record=record,
            triggered=triggered,
            trigger_timeout=trigger_timeout,
        )

    def plan(self, arithmetic: Arithmetic | None) -> Job:
        """Choose the settings for a device with this arithmetic, and return the job.

        With None, the device can run any, and the full one is used unless `auto` prefers another.

        If `auto` leaves its usual rules, a note says so. There is none for a swap that the kind of
        build or of optics always makes.
        """
        if isinstance(self._given, Settings):
            return replace(self._job, settings=self._given)
        given = with_arithmetic(self._given, arithmetic) if arithmetic else self._given
        settings, swap = settings_and_swap(
            self.problem, self.preset, given, any_arithmetic=arithmetic is None
        )
        fixed_by_hardware = self._cavity.keys() | (given.keys() - self._given.keys())
        if swap and swap.cause not in fixed_by_hardware:
            note(swap.message)
        return replace(self._job, settings=settings)


def with_arithmetic(given: Mapping[str, Any], arithmetic: Arithmetic) -> dict[str, Any]:
    """Add a device's arithmetic to the given settings, unless they name one themselves."""
    return {"arithmetic": arithmetic.name, **given}


def _calibration_for(mode: str, calibration: Any) -> Calibration | None:
    """Check that a calibration is given in bench mode only, and load it if it is a path."""
    if mode not in MODES:
        raise InputError(f"the mode is {' or '.join(MODES)}, not {mode!r}")
    if mode == "bench" and calibration is None:
        raise InputError("bench mode needs a calibration; make one with `mfbcim calibrate`")
    if mode != "bench" and calibration is not None:
        raise InputError("a calibration is only used in bench mode")
    return None if calibration is None else as_calibration(calibration)


def check_for_bench(given: Mapping[str, Any], calibration: Calibration) -> None:
    """Refuse a setting that the optics fix, and warn of those that mean nothing on a bench."""
    for name in calibration.cavity():
        if name in given:
            raise InputError(f"on a bench the optics set {name}; the calibration measures it")
    if ignored := [name for name in EMULATED if name in given]:
        message = f"a bench ignores {', '.join(ignored)}, which only an emulation can inject"
        warnings.warn(message, MfbcimWarning, stacklevel=2)
