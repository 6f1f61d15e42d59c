"""A result in words, and as JSON."""

import warnings
from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np

from ..errors import MfbcimWarning
from ..jobs import erased_costs
from ..printable import printable_line
from ..problems.problem import Problem
from .result import Result, plain, rule_names

_SHOWN_SPINS = 200
_NOUNS = {"cut": "cut", "energy": "energy", "qubo": "QUBO value"}


def objective_name(source: Result | Problem) -> str:
    return _NOUNS[source.objective]


def as_json(result: Result) -> dict[str, Any]:
    report = {
        "n": result.n,
        "device": result.device,
        "build": result.build,
        "seed": result.seed,
        "preset": result.preset,
        "objective": result.objective,
        "maximise": result.problem.maximise,
        "best_value": result.best_value,
        "best_spins": result.best_spins.tolist(),
        "trials": len(result.trial_indices),
        "round_trips": result.settings.round_trips,
        "trial_values": [plain(value) for value in result.trial_values],
        "trial_round_trips": result.trial_round_trips.tolist(),
        "trial_rules": rule_names(result).tolist(),
        "settled": result.settled,
        "total_round_trips": result.total_round_trips,
        "seconds": result.seconds,
        "complete": result.complete,
        "rounding": result.rounding,
        "costs_erased": result.costs_erased,
        "saturations": result.saturations,
        "faults": list(result.faults),
        "settings": asdict(result.settings),
    }
    if result.problem.labels is not None:
        report["labels"] = [str(label) for label in result.problem.labels]
    if result.job.record:
        report["recorded_trials"] = result.recorded_trials.tolist()
    if result.bitstream:
        report["bitstream"] = result.bitstream
    if result.trial_flags:
        report["trial_flags"] = [list(flags) for flags in result.trial_flags]
    if result.clocks is not None:
        report["clocks_per_round_trip"] = result.clocks_per_round_trip
        report["latency_clocks"] = result.latency_clocks
    return report


def flag_text(result: Result) -> str:
    counts = Counter(flag for flags in result.trial_flags for flag in flags)
    reasons = ", ".join(f"{flag} {count}" for flag, count in counts.most_common())
    flagged = f"{result.flagged.sum()} of {len(result.flagged)} trials"
    return f"{flagged}: {reasons}" if counts else flagged


def signs(spins: np.ndarray) -> str:
    return "".join("+" if spin > 0 else "-" for spin in spins)


def first_signs(spins: np.ndarray) -> str:
    more = " ... (--json gives them all)" if len(spins) > _SHOWN_SPINS else ""
    return signs(spins[:_SHOWN_SPINS]) + more


def summary(result: Result) -> str:
    hits, finished = result.reached(result.best_value), len(result.trial_indices)
    first = np.median(result.trial_round_trips[hits])
    unfinished = "" if result.complete else f" (of {result.settings.trials} asked for)"
    build = f" (build {result.build})" if result.build else ""
    rate = result.total_round_trips / max(result.seconds, 1e-9)
    aim = "maximised" if result.problem.maximise else "minimised"
    lines = {
        f"best {objective_name(result)}": f"{result.best_value:.15g} ({aim})",
        "reached in": f"{hits.sum()} of {finished} trials{unfinished}, "
        f"at a median of {first:,.0f} of {result.settings.round_trips:,} round trips",
        "spins": first_signs(result.best_spins),
        "run": f"{result.device}{build}, preset {result.preset}, seed {result.seed}",
        "time": f"{result.seconds:.3g} s, {rate:,.0f} round trips a second",
    }
    if result.job.record:
        lines["recorded"] = f"every pulse in {len(result.recorded)} of the trials"
    if result.trial_flags:
        lines["flagged"], sound = flag_text(result), ~result.flagged
        if not sound.all():
            lines["without those"] = f"reached in {hits[sound].sum()} of {sound.sum()} trials"
    if result.settings.rules:
        names = rule_names(result)
        lines["by rule"] = ", ".join(
            f"{name} {hits[names == name].sum()} of {(names == name).sum()}"
            for name in dict.fromkeys(names.tolist())
        )
    if result.costs_erased:
        lines["not settled"] = erased_costs.EXPLANATION
    elif not result.settled:
        lines["not settled"] = (
            "flipping one spin would improve this state; try more --round-trips or --trials"
        )
    if result.clocks_per_round_trip is not None:
        lines["gateware"] = (
            f"{result.clocks_per_round_trip:,.1f} clocks a round trip, "
            f"latency {result.latency_clocks} clocks"
        )
    if any(result.saturations.values()):
        counts = ", ".join(f"{kind} {n:,}" for kind, n in result.saturations.items() if n)
        lines["saturated"] = f"{counts}; of {result.total_round_trips * result.n:,} pulses"
    if any(result.lost.values()):
        lines["overflowed"] = ", ".join(f"{kind} {n:,}" for kind, n in result.lost.items() if n)
    if result.faults:
        lines["faults"] = "; ".join(result.faults)
    return table(lines)


def warn_of_losses(result: Result) -> None:
    """Warn of what the gateware's queues had no room for. Only a bench cannot wait for the host."""
    if rows := result.lost.get("trace"):
        message = (
            f"the trace lost {rows:,} rows, which came faster than the link could take them. "
            "Trace fewer pulses or at a longer step, or record the trial"
        )
        warnings.warn(message, MfbcimWarning, stacklevel=3)
    if states := result.lost.get("states"):
        message = (
            f"{states:,} visits to low states were lost, as they came faster than the link could "
            "take them. Sample with a narrower window"
        )
        warnings.warn(message, MfbcimWarning, stacklevel=3)


def table(lines: dict[str, Any]) -> str:
    width = max(map(len, lines)) + 2
    rows = (f"{name + ':':<{width}}{text}" for name, text in lines.items())
    return "\n".join(map(printable_line, rows))
