"""The constants of the rules with momentum. docs/presets.md says what each set was fitted to."""

from typing import Any, NamedTuple

from ...chip.schedules import MAX_SEGMENTS


class Tuning(NamedTuple):
    """The constants in the equations at the top of `momentum.py`.

    Rates are for one round trip, amplitudes are in units of their limit, and J's largest weight
    is 1. A pair named `first_` and `last_` gives the two ends of a ramp.
    """

    first_memory: float  # the factor on a pulse's own amplitude: below 0 it flips, above 1 it grows
    last_memory: float
    momentum: float  # the share of its last change that a pulse repeats
    first_gain: float  # of the coupling
    last_gain: float
    sharpness: float  # the coupling input saturates at an amplitude of 1 / sharpness
    correction: float  # the rate of the error fields
    first_target: float  # the intensity that the error fields aim for
    last_target: float
    least_error: float  # the range of an error field, over its value at the start
    most_error: float
    noise: float = 0.016  # the rms in a sample, unless the optics fix it
    loss: float = 0.1  # of the emulated cavity in a round trip, which shapes that noise
    by_edge: float = 1.0  # the gain is divided by J's greatest eigenvalue to this power
    reach: float = 1.25  # the most negative eigenvalue that a full step bears, over the greatest
    share: float = 0.35  # the unit of amplitude, over a full scale that the optics fix
    levels: int = 31  # of the coupling input; 0 leaves it unrounded
    ramp: float = 1.0  # the share of a trial that the ramps take
    # With more than one segment, the gain rises geometrically instead of along a ramp.
    gain_segments: int = 1
    gain_delay: float = 1.0  # its logarithm then goes as the share of the trial to this power
    by_slack: float = 0.0  # the last gain is multiplied by the range of the slack to this power


def blend(first: Tuning, second: Tuning, share: float) -> Tuning:
    """Interpolate each constant, from `first` at a `share` of 0 to `second` at 1."""
    mixed: list[Any] = [a + share * (b - a) for a, b in zip(first, second, strict=True)]
    # These two must stay whole numbers.
    return Tuning._make(mixed)._replace(levels=first.levels, gain_segments=first.gain_segments)


# A `reach` so great that the step is never shortened.
_ANY_SPECTRUM = 1e9

# The momentum rule is a blend of three fits. Two are for dense spin glasses and graphs, in trials
# of about SHORT_TRIPS and LONG_TRIPS round trips. The third is for sparse graphs.
SHORT_TRIPS, LONG_TRIPS = 60, 400
SHORT = Tuning(
    first_memory=-0.761,
    last_memory=-0.0752,
    momentum=0.845,
    first_gain=1.82,
    last_gain=3.66,
    sharpness=1.25,
    correction=0.117,
    first_target=0.02,
    last_target=0.643,
    least_error=0.779,
    most_error=11.1,
    noise=0.0129,
    loss=0.0177,
    ramp=0.916,
)
LONG = Tuning(
    first_memory=-1.02,
    last_memory=0.232,
    momentum=0.998,
    first_gain=1.24,
    last_gain=5.22,
    sharpness=1.22,
    correction=0.102,
    first_target=0.039,
    last_target=0.542,
    least_error=1.0,
    most_error=23.2,
    loss=0.173,
)
SPARSE = Tuning(
    first_memory=-0.292,
    last_memory=0.105,
    momentum=0.864,
    first_gain=1.42,
    last_gain=4.55,
    sharpness=1.22,
    correction=0.0611,
    first_target=0.125,
    last_target=0.832,
    least_error=0.328,
    most_error=32,
    loss=0.5,
)

# The cooling rule is for problems too large for any trial to reach the optimum, and was fitted
# for a trial's mean energy. It starts at a low gain: from a high one, a graph whose weights have
# one sign can swing as a whole, and never stop. Its last target is above the fitted 0.62, as the
# larger a problem is, the less its best state gains by chance from a restless end.
COOLING = Tuning(
    first_memory=-0.499,
    last_memory=-0.102,
    momentum=0.759,
    first_gain=0.67,
    last_gain=1.81,
    sharpness=1.92,
    correction=0.154,
    first_target=0.239,
    last_target=0.8,
    least_error=0.294,
    most_error=28.4,
    noise=0.00639,
    loss=0.0385,
    reach=1.09,
)

# The ballistic rule is nearly without friction, as simulated bifurcation is (Goto et al., arXiv
# 2508.17655). Its correction is for a trial of BALLISTIC_TRIPS round trips.
BALLISTIC_TRIPS = 7000
BALLISTIC = Tuning(
    first_memory=-0.56,
    last_memory=0.85,
    momentum=1.0,
    first_gain=1.56,
    last_gain=1.56,
    sharpness=1.0,
    correction=8e-05,
    first_target=0.0,
    last_target=0.0,
    least_error=0.01,
    most_error=1.0,
    noise=0.003,
    loss=0.016,
    levels=63,
    ramp=0.52,
)

# The penalty rule is for constraints. Rounding makes the coupling input of a spin at its limit
# exact, so that a penalty's couplings cancel its field.
PENALTY = Tuning(
    first_memory=1.4,
    last_memory=0.259,
    momentum=0.742,
    first_gain=1.65,
    last_gain=5.79,
    sharpness=1.0,
    correction=0.0437,
    first_target=0.0353,
    last_target=0.452,
    least_error=0.0609,
    most_error=24.7,
    noise=0.0088,
    loss=0.01,
    by_edge=0.11,
    reach=_ANY_SPECTRUM,
)

# The quiet rule is so slow and so still that costs of a thousandth of the penalty decide.
QUIET = Tuning(
    first_memory=0.059,
    last_memory=1.68,
    momentum=0.388,
    first_gain=0.149,
    last_gain=0.283,
    sharpness=2.88,
    correction=0.0134,
    first_target=0.0965,
    last_target=0.189,
    least_error=0.154,
    most_error=8.56,
    noise=0.0011,
    loss=0.076,
    by_edge=0.66,
    reach=_ANY_SPECTRUM,
    levels=0,
)

# The slack rule's gain rises geometrically, so that it settles one scale of weights after another.
SLACK = Tuning(
    first_memory=0.991,
    last_memory=0.757,
    momentum=0.926,
    first_gain=0.103,
    last_gain=2.17,
    sharpness=6.33,
    correction=0.0489,
    first_target=0.223,
    last_target=0.782,
    least_error=0.0244,
    most_error=4.94,
    noise=0.0147,
    loss=0.161,
    reach=_ANY_SPECTRUM,
    levels=0,
    gain_segments=MAX_SEGMENTS,
    gain_delay=0.695,
    by_slack=0.788,
)

# The product rule's does too. It is noisy, so that its trials end in many different states.
PRODUCT = Tuning(
    first_memory=0.55,
    last_memory=0.714,
    momentum=0.572,
    first_gain=0.186,
    last_gain=98.8,
    sharpness=2.31,
    correction=0.183,
    first_target=0.353,
    last_target=0.125,
    least_error=0.307,
    most_error=22.0,
    noise=0.108,
    loss=0.0344,
    by_edge=0.228,
    reach=_ANY_SPECTRUM,
    levels=0,
    gain_segments=MAX_SEGMENTS,
    gain_delay=2.14,
)

# These are the momentum rule and the penalty rule for optics that do not clip their amplitudes.
BENCH_GLASS = Tuning(
    first_memory=-0.354,
    last_memory=0.088,
    momentum=0.641,
    first_gain=0.269,
    last_gain=0.89,
    sharpness=3.12,
    correction=0.142,
    first_target=0.0832,
    last_target=0.0981,
    least_error=1.0,
    most_error=4.5,
    share=0.154,
    ramp=0.784,
)
BENCH_PENALTY = Tuning(
    first_memory=0.665,
    last_memory=0.936,
    momentum=0.544,
    first_gain=0.0629,
    last_gain=0.538,
    sharpness=1.62,
    correction=0.012,
    first_target=0.0502,
    last_target=0.458,
    least_error=0.0208,
    most_error=32,
    by_edge=0.28,
    reach=_ANY_SPECTRUM,
    share=0.247,
    ramp=0.945,
)
