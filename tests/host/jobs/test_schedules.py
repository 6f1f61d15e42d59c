"""Schedules as settings: their forms, their fit, and their way through presets and files."""

import json
import pickle
from dataclasses import asdict

import numpy as np
import pytest

import mfbcim
from mfbcim import InputError, MfbcimWarning, Settings
from mfbcim.chip.schedules import MAX_SEGMENTS
from mfbcim.jobs.presets import PRESETS, settings_for
from mfbcim.jobs.schedule import value_at
from mfbcim.jobs.settings import SCHEDULED, checked
from mfbcim.problems.families import assignment
from mfbcim.problems.generate import sherrington_kirkpatrick

CUT_OFF = ((0, 1), (0.6, 1), (0.61, 0), (1, 0))
GLASS = sherrington_kirkpatrick(16, 1)


def course(settings, name):
    return [value_at(settings.points(name), trip) for trip in range(settings.round_trips)]


@pytest.mark.parametrize(
    "form", ["0:1,0.6:1,0.61:0,1:0", " 0 : 1, 0.6:1 ,61e-2:0,1:0", list(CUT_OFF), np.array(CUT_OFF)]
)
def test_every_form_of_the_points_is_one_schedule(form):
    settings = Settings(gain=form)
    assert settings.gain == CUT_OFF
    assert str(settings.gain) == "0:1,0.6:1,0.61:0,1:0"
    for copy in (
        Settings(**json.loads(json.dumps(asdict(settings)))),
        pickle.loads(pickle.dumps(settings)),
    ):
        assert (copy, hash(copy), str(copy.gain)) == (settings, hash(settings), str(settings.gain))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.25:1,0.75:5", [1, 1, 1, 2, 3, 4, 5, 5]),
        ("0:0,0.5:4,0.5:9,1:5", [0, 1, 2, 3, 9, 8, 7, 6]),
        ("0:7,0:2", [2] * 8),
        ("0.5:3", [3] * 8),
        ("0:1,0.49:1,0.5:8,0.51:2", [1, 1, 1, 1, 2, 2, 2, 2]),  # a spike within one round trip
    ],
)
def test_a_schedule_is_linear_between_its_points_and_held_outside_them(text, expected):
    assert course(Settings(gain=text, round_trips=8), "gain") == expected


def test_a_ramp_is_a_schedule_of_one_segment():
    ramped = Settings(pi=0.5, pi_end=1.5, ramp=0.3, round_trips=50)
    scheduled = Settings(pi="0:0.5,0.3:1.5", round_trips=50)
    assert ramped.points("pi") == scheduled.points("pi") == [(0, 0.5), (15, 1.5)]
    assert ramped.span("pi") == scheduled.span("pi") == (0.5, 1.5)


def zigzag(points, first=0.0):
    return [(share, k % 2) for k, share in enumerate(np.linspace(first, 0.9, points))]


def test_a_leading_hold_takes_a_segment_and_the_final_hold_does_not():
    assert Settings(gain=[*zigzag(17), (1, 0)]).gain.segments == MAX_SEGMENTS
    assert Settings(gain=zigzag(16, first=0.1)).gain.segments == MAX_SEGMENTS
    for points in (zigzag(18), zigzag(17, first=0.1)):
        with pytest.raises(InputError, match="17 segments, and the limit is 16"):
            Settings(gain=points)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("0:1,", "SHARE:VALUE"),
        ("0:1:2", "SHARE:VALUE"),
        ("0:1,x:2", "share of the trial .* finite number"),
        ("0:1,60:2", "at most 1"),
        ("0:1,1:nan", "a value .* finite number"),
        ("0.5:1,0.2:1", "0.2 follows 0.5"),
        ("0.5:1,0.5:2,0.5:3", "three points"),
        ("0:1,0.5:-1,1:1", "gain must be at least 0"),
        ([], "pairs"),
        ([(0, 1), (1,)], "pairs"),
        ({0: 1}, "pairs"),
        (np.ones((3, 3)), "pairs"),
        (np.array([1j, 2]), "pairs"),
        ([1, np.inf], "finite"),
        (lambda share: 1 / share, "at the share 0: .*division"),
        (lambda share: None, "finite number, not None"),
        (lambda: 1, "gives no number"),
    ],
)
def test_a_bad_schedule_is_refused_with_its_cause(value, message):
    with pytest.raises(InputError, match=message):
        Settings(gain=value)


def test_only_four_settings_take_a_schedule():
    with pytest.raises(InputError, match="only pi, alpha, gain and self_feedback take a schedule"):
        checked("beta", "0:1,1:2")


@pytest.mark.parametrize(
    ("curve", "points"),
    [
        (lambda share: 2, [(0, 2)]),
        (lambda share: 1 + share, [(0, 1), (1, 2)]),
        (lambda share: 1 if share < 0.6 else 0, [(0, 1), (0.6, 1), (0.6, 0), (1, 0)]),
        (lambda share: np.where(share < 1 / 3, 0, 2), [(0, 0), (1 / 3, 0), (1 / 3, 2), (1, 2)]),
        (lambda share: abs(share - 0.37), [(0, 0.37), (0.37, 0), (1, 0.63)]),
        ([3], [(0, 3)]),
        ([0, 1, 2, 2, 0], [(0, 0), (0.5, 2), (0.75, 2), (1, 0)]),
        (np.linspace(1, 2, 5000), [(0, 1), (1, 2)]),
    ],
)
def test_straight_lines_are_fitted_exactly(curve, points):
    np.testing.assert_allclose(checked("gain", curve), points, atol=1e-8)


def test_a_step_in_an_array_falls_on_its_own_round_trip():
    values = np.repeat(np.arange(17) % 3, 23)
    assert course(Settings(gain=values, round_trips=len(values)), "gain") == values.tolist()


@pytest.mark.parametrize(
    ("curve", "most_segments", "misfit"),
    [
        (lambda share: 0.6 * 30**share, 16, 0.002),
        (lambda share: share + share**2 / 50, 2, 0.002),
        (lambda share: np.sin(2 * np.pi * share), 16, 0.01),
        (lambda share: abs(share - 2**-0.5) + (share > 0.2), 5, 0.002),
        (lambda share: np.floor(16 * share), 16, 0),
    ],
)
def test_a_curve_is_followed_closely_by_few_segments(curve, most_segments, misfit):
    schedule, shares = checked("pi", curve), np.linspace(0, 1, 998)[1:-1]
    fitted, wanted = [value_at(schedule, share) for share in shares], curve(shares)
    assert schedule.segments <= most_segments
    assert np.abs(fitted - wanted).max() <= 1.01 * misfit * np.ptp(wanted)
    assert checked("pi", schedule) == schedule


def test_a_kink_between_curves_gets_a_point():
    shares = [share for share, _ in checked("pi", lambda share: abs(share**2 - 0.09))]
    assert 0.3 in shares


@pytest.mark.parametrize(
    "curve",
    [
        lambda share: np.sin(60 * share),
        lambda share: int(40 * share) % 2,
        np.random.default_rng(0).normal(size=300),
    ],
)
def test_a_poor_fit_warns_with_its_size(curve):
    with pytest.warns(MfbcimWarning, match=r"pi poorly: .* by up to [\d.]+, which is \d+% of"):
        assert checked("pi", curve).segments <= MAX_SEGMENTS


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("name", SCHEDULED)
def test_a_presets_ramp_yields_to_a_schedule_but_the_users_own_does_not(preset, name):
    for problem in (GLASS, assignment(3)):
        settings = settings_for(problem, preset, {name: CUT_OFF})
        assert (getattr(settings, name), getattr(settings, f"{name}_end")) == (CUT_OFF, None)
    with pytest.raises(InputError, match=f"{name}_end cannot be set too"):
        settings_for(GLASS, preset, {name: CUT_OFF, f"{name}_end": 1})


def test_a_schedule_replaces_the_ramp_of_every_rule():
    settings = settings_for(GLASS, "auto", {}).changed({"gain": CUT_OFF})
    for rule in settings.rules:
        assert settings.changed(rule.changes).gain == CUT_OFF


@pytest.mark.parametrize("name", ["pi", "alpha"])
def test_the_full_scale_has_room_for_a_peak_in_the_middle(name):
    peaked = Settings().changed({name: "0:1,0.5:6,1:1"})
    assert peaked.extremes(name) == (1, 6)
    assert peaked.scale == Settings().changed({name: 6}).scale > Settings().scale


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"gain": "0:1,0.5:1000,1:1"}, "would overshoot"),
        ({"pi": "0:0,0.5:-7.5,1:0"}, "the pump .* beyond"),
        ({"alpha": "0:1,0.5:9,1:1", "full_scale": 3}, "the target .* beyond"),
    ],
)
def test_a_peak_that_the_formats_cannot_hold_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        mfbcim.solve(GLASS, preset="paper", settings=settings)


def test_a_lean_build_follows_any_schedule_but_the_pumps():
    options = {"build": "lean-32x16", "trials": 2, "seed": 1}
    plain = mfbcim.solve(GLASS, **options)
    halved = {"gain": [(0.5, plain.settings.gain), (0.5, 0)]}
    assert mfbcim.solve(GLASS, settings=halved, **options).complete
    with pytest.raises(InputError, match="needs pi=0, as it has no pump"):
        mfbcim.solve(GLASS, settings={"pi": "0:0,0.5:1,1:0"}, **options)


@pytest.mark.parametrize("device", ["twin", "reference"])
def test_a_stream_jumps_on_the_right_round_trip_and_holds_the_last_value(device):
    settings = {"pi": "0:0,0.5:1,0.5:0.25,1:0.75", "gain": "0.25:1,0.25:0", "rho_p": 0}
    options = {"preset": "paper", "settings": settings, "round_trips": 8, "endless": True}
    with mfbcim.open(device) as machine, machine.stream(GLASS, **options) as stream:
        replies = [stream.exchange(np.full(GLASS.n, 0.5)) for _ in range(10)]
    pumps = [0, 0.25, 0.5, 0.75, 0.25, 0.375, 0.5, 0.625, 0.75, 0.75]
    assert [reply.pump for reply in replies] == pumps
    assert [reply.feedback.any() for reply in replies] == [True] * 2 + [False] * 8


def test_a_stored_run_repeats_its_fitted_schedule(tmp_path):
    options = {"seed": 3, "trials": 4, "round_trips": 60, "preset": "cac"}
    first = mfbcim.solve(GLASS, settings={"gain": lambda share: 0.5 * 4**share}, **options)
    mfbcim.save_result(first, tmp_path / "run.npz")
    stored = mfbcim.load_result(tmp_path / "run.npz").settings
    assert stored == first.settings
    again = mfbcim.solve(GLASS, settings=stored, seed=3)
    np.testing.assert_array_equal(again.trial_spins, first.trial_spins)
    np.testing.assert_array_equal(again.trial_round_trips, first.trial_round_trips)
