"""Says which settings a lean build can run, and what the others would have to be."""

import math
from collections.abc import Iterator

from ..chip import formats as f
from ..chip.builds import Build
from ..chip.lean import COUPLING_LEVELS, LEAN
from ..errors import InputError
from .schedule import as_schedule
from .settings import Settings

# Two-photon loss in a round trip that is too little to miss.
_NEGLIGIBLE_SATURATION = 0.01
_MAX_NOISE = f.NOISE_LEVEL.high / f.NOISE_LEVEL.one / f.AMPLITUDE_FACTOR.one  # in full scales
# The build has no logic for these.
_MUST_BE_ZERO = ("pi_end", "rho_p", "feedback_noise", "pump_noise", "adc_offset")


def check_arithmetic(s: Settings, build: Build, has_fields: bool, emulated: bool) -> None:
    """Refuse settings that this build cannot run, or that are meant for the other kind.

    The two kinds of build round differently, so a job says which of them it is for.
    """
    if build.arithmetic != LEAN:
        if s.arithmetic == LEAN.name:
            raise InputError(f"arithmetic=lean needs a lean build, and this one is {build.name}")
        return
    as_lean = s.changed({"arithmetic": LEAN.name})
    needs = list(_controller_needs(as_lean, has_fields))
    if emulated:
        needs += _emulator_needs(as_lean)
    if not needs and s.arithmetic != LEAN.name:
        needs = ["arithmetic=lean"]
    if needs:
        raise InputError(
            f"build {build.name} cannot run these settings; it needs {'; '.join(needs)}. "
            "The presets auto and momentum suit it, with arithmetic=lean"
        )


def _controller_needs(s: Settings, has_fields: bool) -> Iterator[str]:
    """For each setting that is wrong in every mode, yield what it would have to be."""
    if any(as_schedule(s.pi).values):
        yield "pi=0, as it has no pump"
    yield from (f"{name}=0" for name in _MUST_BE_ZERO if getattr(s, name))
    if s.adc_bits not in (None, f.SAMPLE.bits):
        yield "adc_bits unset"
    if s.smoothing != 1:
        yield "smoothing=1"
    if s.error_from != "amplitude":
        yield "error_from=amplitude"
    coupling_step, _limit = s.coupling_range
    if s.coupling_levels != COUPLING_LEVELS:
        yield f"coupling_levels={COUPLING_LEVELS}"
    elif not math.isclose(coupling_step, s.scale / 2**LEAN.coupling_bits):
        yield "full_scale unset"
    if has_fields and s.field_amplitude is None:
        yield "a field_amplitude"


def _emulator_needs(s: Settings) -> Iterator[str]:
    """Yield what it would take for the optics to behave as pulses that have no cavity."""
    if round((1 + s.j) * s.dt * f.RATE.one) != f.RATE.one:
        yield f"dt={1 / (1 + s.j):.6g}, so that a round trip loses everything"
    if s.sample_rms >= _MAX_NOISE * s.scale:
        yield f"detector_noise and g2 that leave the noise below {_MAX_NOISE * s.scale:.3g}"
    largest_amplitude = min(s.amplitude_limit or s.scale, s.scale)
    if s.dt * largest_amplitude**2 > _NEGLIGIBLE_SATURATION:
        unsaturated = math.sqrt(_NEGLIGIBLE_SATURATION / s.dt)
        yield f"an amplitude_limit below {unsaturated:.2g}, far from saturation"
