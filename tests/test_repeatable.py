"""The tests do not depend on luck. conftest.py sees to it."""

import os
import random
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from mfbcim.jobs.job import MAX_SEED
from mfbcim.machine import plan


@pytest.mark.parametrize("content", [os.urandom(8)])
def test_no_id_is_made_from_bytes(request, content):
    assert request.node.callspec.id == "content"


def test_a_drawn_seed_is_the_same_on_every_run():
    assert plan([[0, 1], [1, 0]], preset="paper").seed == random.Random(0).randrange(MAX_SEED + 1)


def test_hypothesis_has_no_chance_and_no_clock():
    assert settings().derandomize and settings().deadline is None


@pytest.mark.soak
def test_two_collections_give_the_same_ids():
    """On one core nothing else checks this. On several, xdist does in every run."""

    def collected(hash_seed):
        return subprocess.check_output(
            [sys.executable, "-m", "pytest", "--collect-only", "-q", "-p", "no:cacheprovider"],
            cwd=Path(__file__).parents[1],
            env=os.environ | {"PYTHONHASHSEED": hash_seed},
            text=True,
            timeout=900,
        )

    first, second = ([line for line in collected(s).splitlines() if "::" in line] for s in "12")
    assert first and first == second
