"""mfbcim replay, when it is given a stored run in place of a capture."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing

import numpy as np
from tqdm import tqdm

from ..devices.replay import (
    ReplayedTrial,
    check_recorded,
    open_for_replay,
    own_device,
    replayed_trials,
)
from ..errors import InputError
from ..files.source import about, name_of
from ..jobs.calibration import Calibration
from ..problems.problem import Problem
from ..results.contents import recorded_places
from ..results.replay import Best, Deviation, SpinReader, Tally, reply_file
from ..results.result import Result
from ..results.storage import load_result
from .capture_options import add_capture_options
from .options import settings_from
from .problem_options import add_problem_options, problem_from
from .replay_report import print_report


class ByDefault(str):
    """An option's default, which a stored run replaces. It differs only in type from one given."""


def _check_unused_options(args: argparse.Namespace) -> None:
    """Refuse the options that say how to read a capture, or a problem that was not named."""
    unused = argparse.ArgumentParser(add_help=False)
    add_capture_options(unused)
    if args.capture is None:
        add_problem_options(unused)
    for action in unused._actions:
        is_given = action.option_strings and getattr(args, action.dest) != action.default
        if is_given and action.dest != "calibration":
            raise InputError(f"{action.option_strings[0]} does not apply to a stored run")


def _contradictions(args: argparse.Namespace, run: Result) -> Iterator[str]:
    """Yield each option that differs from the run. One that only repeats it is welcome."""
    if not isinstance(args.preset, ByDefault) and args.preset != run.preset:
        yield "--preset"
    if args.round_trips not in (None, run.settings.round_trips):
        yield "--round-trips"
    for name, value in settings_from(args).items():
        if value != getattr(run.settings, name):
            yield f"--set {name}"
    if args.calibration and Calibration.load(args.calibration) != run.job.calibration:
        yield "--calibration"


def _checked_run(args: argparse.Namespace, path: str) -> Result:
    _check_unused_options(args)
    run = load_result(path)
    with about(path):
        check_recorded(run)
    if args.capture is not None and problem_from(args) != run.problem:
        raise InputError(
            f"{name_of(path)} is a run of another problem than {name_of(args.file)}, or of one "
            "that was read with other options. It holds its problem, so it can be named alone"
        )
    if differing := ", ".join(_contradictions(args, run)):
        raise InputError(
            f"a stored run is replayed as it ran, and it did not have this {differing}. To try "
            "other settings, save a trial of its `recording` as .npy, and replay that as a capture"
        )
    return run


def _best_of(trial: ReplayedTrial, problem: Problem) -> Best:
    """The controller's energies choose the spins, which are then scored as a run scores them."""
    best, is_float = Best(), trial.log.build is None
    signs = SpinReader(trial.log.job.settings, is_float).read(trial.amplitudes)
    best.add(signs, trial.reply.energy)
    best.energy = float(problem.energy(best.spins))
    return best


def _count_as_in_run(run: Result, tally: Tally) -> int:
    """Count the replayed trials that found the run's own best spins, at the same round trip."""
    places = recorded_places(run).tolist()
    return sum(
        best.round_trip == int(run.trial_round_trips[place])
        and np.array_equal(best.spins, run.held_spins[place])
        for best, place in zip(tally.trials, places, strict=True)
    )


def replay_stored_run(args: argparse.Namespace, path: str) -> None:
    run, tally, deviation = _checked_run(args, path), Tally(), Deviation()
    if isinstance(args.device, ByDefault):
        args.device = own_device(run)
    print(f"{name_of(path)}: a stored run, replayed with its own settings", file=sys.stderr)
    with ExitStack() as stack:
        device = stack.enter_context(closing(open_for_replay(run, args.device, args.build)))
        if args.compare:
            floats = stack.enter_context(closing(open_for_replay(run, "reference")))
            references = replayed_trials(run, floats)
        append = stack.enter_context(reply_file(args.out, run.n)) if args.out else None
        quiet = not sys.stderr.isatty()
        trials = replayed_trials(run, device)
        for trial in tqdm(trials, total=len(run.recorded), leave=False, disable=quiet):
            tally.add_trial(_best_of(trial, run.problem))
            tally.add_stream(trial.log)
            if append:
                indices = np.full(len(trial.amplitudes), trial.trial_index, np.int64)
                append(trial.reply, trial=indices, displacement_words=trial.displacement_words)
            if args.compare:
                deviation.add(trial.reply, next(references).reply)
    print_report(
        args,
        run.problem,
        tally,
        deviation,
        trial_indices=run.recorded_trials.tolist(),
        trials_as_in_the_run=_count_as_in_run(run, tally),
    )
