"""The `auto` and `momentum` presets, which choose the settings from the problem.

No one rule is best on every problem, so `auto` lets several take turns at a run's trials. It
measures the problem's `Shape`, and looks up the mix of rules and the run's length for that shape.
The choice depends only on the problem and on the settings that are `given`, by the user, the
device or a bench's calibration. `jobs/presets.py` lays the given values over the chosen ones, so
they always win.

Some given settings change which rules run. `decide` takes the first of these that holds:

1. `arithmetic=lean` gives the rule of `lean.py` alone. A lean build emulates with a cut-down
   arithmetic, and can run no other.
2. One of `_MOMENTUM_SETTINGS`, or `rules=none`, gives the mix's leading rule alone.
3. One of `_CHAOTIC_SETTINGS`, or too much noise for momentum, gives the chaotic rule alone.
4. If the device can run any arithmetic, and only the run's length is given, a small dense spin
   glass gets a mix in lean arithmetic, which the twin runs over twice as fast.
5. Otherwise all the rules of the mix take turns.

In each case, the given optics shape the rules. A `full_scale`, which every calibration gives,
selects the mixes for a bench. It or a `dt` also puts the chaotic rule in the form that can bear
them (`chaotic.py`).

The `momentum` preset is `auto` with the leading rule always alone. docs/presets.md has the
reasoning, and what each rule was fitted to.
"""

from collections.abc import Set
from dataclasses import asdict
from typing import Any, NamedTuple

from ...chip.lean import LEAN
from ...problems.problem import Problem
from ..presolve import presolved
from ..settings import RuleShare, Settings
from .chaotic import CfcTuning, chaotic_rule
from .chaotic import Rule as Rule  # release 0.1.0 had this here, and Tuning, Shape and shape_of
from .choices import Changes
from .effort import usual_effort
from .lean import lean_mix_for, lean_rule
from .mixes import CHAOTIC, Mix, mix_for, tuning_for
from .momentum import has_walls, is_quiet_enough, momentum_rule
from .shape import Shape as Shape
from .shape import shape_of as shape_of

Tuning = CfcTuning

# The rules work at very different amplitudes and steps, so one value of these settings cannot suit
# them all. Only the rules with momentum use the first group. The second group is the paper's own
# vocabulary, and its usual values suit the chaotic rule, which has no momentum either.
_MOMENTUM_SETTINGS = {
    *("self_feedback", "self_feedback_end", "momentum"),
    *("coupling_limit", "coupling_levels", "field_amplitude"),
}
_CHAOTIC_SETTINGS = {
    *("pi", "pi_end", "alpha", "alpha_end", "gain", "gain_end", "rho_p", "rho_a", "beta", "gamma"),
    *("error_from", "e_start", "e_min", "e_max", "smoothing", "noise_floor", "amplitude_limit"),
}
# These say nothing of the rule or of the optics.
_RUN_SETTINGS = {"trials", "round_trips", "presolve"}
# Both presets run the presolved problem, unless `presolve=off` is given.
_PRESOLVE = {"presolve": "on"}


class Swap(NamedTuple):
    """Says that given settings have replaced the rules that `auto` would otherwise run."""

    rules: str  # what runs instead, in words
    reason: str
    # The setting that is the whole cause, if it is one that a device or a calibration may give.
    cause: str | None = None

    @property
    def message(self) -> str:
        return f"auto runs {self.rules}, because {self.reason}"


class Choice(NamedTuple):
    """The settings that a preset chose, and whether it left its usual rules to do so."""

    chosen: Changes
    swap: Swap | None = None


def decide(problem: Problem, given: Changes, any_arithmetic: bool = False) -> Choice:
    """Choose the settings of the `auto` preset, by the five cases at the top of this file."""
    problem, shape = _measure(problem, given)
    if given.get("arithmetic") == LEAN.name:
        swap = Swap("the lean rule alone", "a lean build can run no other", cause="arithmetic")
        return Choice(lean_rule(problem, shape, given) | _PRESOLVE, swap)

    mix = mix_for(problem, shape, has_walls(given))
    leader_alone = f"its {mix.leader} rule alone"
    if names := given.keys() & _MOMENTUM_SETTINGS:
        return Choice(_leading_rule(mix, shape, given), Swap(leader_alone, _was_set(names)))
    if "rules" in given and given["rules"] is None:
        return Choice(_leading_rule(mix, shape, given), Swap(leader_alone, "rules is none"))

    if names := given.keys() & _CHAOTIC_SETTINGS:
        reason = f"{_was_set(names)}. The preset momentum would keep a rule with momentum"
        return _chaotic_alone(problem, shape, given, reason)
    # Only the leader has to bear the noise. If it upsets another rule, only those turns are lost.
    if not is_quiet_enough(tuning_for(mix.leader, mix, shape, given), given):
        reason = "the noise in a sample or in the feedback is too strong for a rule with momentum"
        return _chaotic_alone(problem, shape, given, reason)

    may_be_lean = any_arithmetic and given.keys() <= _RUN_SETTINGS
    if may_be_lean and (lean_mix := lean_mix_for(problem, shape, given)):
        return Choice({**_all_rules(lean_mix, shape, given), "arithmetic": LEAN.name})
    if mix.has_walls:
        return Choice(_all_rules(mix, shape, given))
    rules = f"{' and '.join(mix.turns)}, as tuned for a bench"
    swap = Swap(rules, "full_scale is set, so nothing clips the amplitudes", cause="full_scale")
    return Choice(_all_rules(mix, shape, given), swap)


def choose(problem: Problem, given: Changes) -> Changes:
    """Choose the settings of the `auto` preset."""
    return decide(problem, given).chosen


def choose_momentum(problem: Problem, given: Changes) -> Changes:
    """Choose the settings of the `momentum` preset, which keeps its rule whatever is given."""
    problem, shape = _measure(problem, given)
    if given.get("arithmetic") == LEAN.name:
        return lean_rule(problem, shape, given) | _PRESOLVE
    return _leading_rule(mix_for(problem, shape, has_walls(given)), shape, given)


def _measure(problem: Problem, given: Changes) -> tuple[Problem, Shape]:
    """Return the problem as the device will see it, and the shape of that.

    A run with a target or a histogram is not presolved, and `jobs/request.py` gives that setting.
    """
    if given.get("presolve", "on") == "on":
        problem = presolved(problem)
    return problem, shape_of(problem)


def _was_set(names: Set[str]) -> str:
    """Give the settings in `names` as the reason for a swap."""
    verb = "is" if len(names) == 1 else "are"
    return f"{' and '.join(sorted(names))} {verb} set, and no one value suits all of its rules"


def _rule_settings(rule: str, mix: Mix, shape: Shape, given: Changes) -> dict[str, Any]:
    """Return the settings of one rule of the mix."""
    if rule == CHAOTIC:
        settings, _pace = chaotic_rule(shape, given)
        return settings
    return momentum_rule(tuning_for(rule, mix, shape, given), shape, given)


def _leading_rule(mix: Mix, shape: Shape, given: Changes) -> Changes:
    """Give every trial to the mix's leading rule, in a run as long as the whole mix's."""
    return _rule_settings(mix.leader, mix, shape, given) | mix.run_length(given) | _PRESOLVE


def _chaotic_alone(problem: Problem, shape: Shape, given: Changes, reason: str) -> Choice:
    """Give every trial to the chaotic rule, in a run whose length suits that rule's pace."""
    settings, pace = chaotic_rule(shape, given)
    run_length = usual_effort(problem, shape, pace).run_length(given)
    if (settings | dict(given)).get("error_from") == "feedback":
        name = "chaotic feedback control (CFC)"
    else:
        name = "chaotic amplitude control (CAC)"
    return Choice(settings | run_length | _PRESOLVE, Swap(f"{name} alone", reason))


def _all_rules(mix: Mix, shape: Shape, given: Changes) -> Changes:
    """Let the rules of the mix take turns.

    The run has the leading rule's settings. Its setting `rules` lists each rule's turns, and the
    settings in which that rule differs from the leader. `jobs/portfolio.py` deals the trials out.
    """
    chosen = {rule: _rule_settings(rule, mix, shape, given) for rule in mix.turns}
    complete = {rule: asdict(Settings().changed({**chosen[rule], **given})) for rule in mix.turns}
    of_leader = complete[mix.leader]
    shares = []
    for rule, turns in mix.turns.items():
        changes = {name: x for name, x in complete[rule].items() if x != of_leader[name]}
        shares.append(RuleShare(name=rule, turns=turns, changes=changes))
    rules = {"rules": shares if len(shares) > 1 else None}
    return chosen[mix.leader] | rules | mix.run_length(given) | _PRESOLVE
