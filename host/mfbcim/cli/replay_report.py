"""What `mfbcim replay` prints, for a capture and for a stored run alike."""

import argparse
from typing import Any

from ..files.json import json_text
from ..problems.problem import Problem
from ..results.replay import Best, Deviation, Tally
from ..results.report import first_signs, table
from ..results.result import plain


def _as_table(facts: dict[str, Any]) -> str:
    """Each trial's facts are only in the JSON."""
    groups = {name: value for name, value in facts.items() if isinstance(value, dict)}
    lines = {name: value for name, value in facts.items() if not isinstance(value, dict | list)}
    lines["best_spins"] = first_signs(facts["best_spins"])
    lines |= {
        f"{name}, {k}": f"{v:.4g}" for name, group in groups.items() for k, v in group.items()
    }
    return table(lines)


def print_report(
    args: argparse.Namespace, problem: Problem, tally: Tally, deviation: Deviation, **more: Any
) -> None:
    """`more` has further facts, by their keys in the JSON."""

    def value(best: Best) -> float:
        return plain(problem.offset + problem.slope * best.energy)

    facts: dict[str, Any] = {
        "n": problem.n,
        "device": args.device,
        "round_trips": tally.best.round_trips,
        "trials": len(tally.trials),
        "objective": problem.objective,
        "best_value": value(tally.best),
        "best_round_trip": tally.best.round_trip,
        "best_spins": tally.best.spins.tolist(),
        "trial_values": [value(best) for best in tally.trials],
        "trial_round_trips": [best.round_trip for best in tally.trials],
        "trial_spins": [best.spins.tolist() for best in tally.trials],
        "rounding": tally.rounding,
        "seconds": tally.seconds,
        "saturations": dict(tally.saturations),
        **more,
        **({"deviation": deviation.facts()} if args.compare else {}),
    }
    print(json_text(facts) if args.json else _as_table(facts))
