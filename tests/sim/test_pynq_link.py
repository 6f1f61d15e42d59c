"""PynqLink on pynq's own classes, in an environment like a board's, over the Verilated gateware."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from pynq_board.work import work

import mfbcim
from mfbcim.chip.builds import Build
from mfbcim.chip.recording import trial_words
from mfbcim.chip.registers.system import MAGIC
from mfbcim_gateware.boards.axi import AxiMachine
from mfbcim_sim import verilate

BUILD = Build.named("int8-32")
HERE = Path(__file__).with_name("pynq_board")
BOARD_PYTHON = Path(__file__).parents[2] / ".venv-board" / "bin" / "python"


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    if not BOARD_PYTHON.exists():
        pytest.skip("there is no .venv-board; tests/board_env.sh makes it")
    library = verilate.library(
        f"zynq-{BUILD.name}", lambda: AxiMachine(BUILD, 10**8, bench=False), HERE / "fabric.cpp"
    )
    folder = tmp_path_factory.mktemp("pynq")
    done = subprocess.run(
        [BOARD_PYTHON, HERE / "scenarios.py", library._name, folder],
        env=os.environ | {"TMPDIR": str(folder), "XILINX_XRT": ""},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_environment_is_like_a_boards(seen):
    assert seen["numpy"].startswith("1.") and seen["present"] == []


def test_trials_and_streamed_feedback_are_the_twins(seen):
    with mfbcim.open("twin", BUILD) as twin:
        assert seen["work"] == work(twin)


def test_the_pipes_go_by_dma_and_long_transfers_are_split(seen):
    assert [max(lengths) for lengths in seen["lengths"]] == [508] * 3


def test_a_recorded_trial_is_one_transfer_and_one_that_is_cut_short_leaves_nothing(seen):
    assert 4 * trial_words(BUILD, spins=7, round_trips=31) in seen["lengths"][2]
    assert seen["cut short"] == [0, seen["work"]["recordings"][0][:1]]


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("no board", "XILINX_XRT is unset, and plain sudo drops it"),
        ("nothing loaded", "no bitstream is loaded"),
        ("busy", "is busy"),
    ],
)
def test_each_refusal_has_its_message(seen, case, message):
    assert seen[case].startswith("DeviceError") and message in seen[case]


def test_a_foreign_overlay_is_neither_loaded_nor_touched(seen):
    message, downloads, accesses = seen["foreign"]
    assert "foreign bitstream" in message and downloads == accesses == 0


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("stalled", "gave up waiting for a DMA to send"),
        ("error", "reports an error"),
        ("starved", "gave up waiting for a DMA to receive"),
    ],
)
def test_a_broken_dma_fails_and_leaves_the_registers(seen, case, message):
    first, second, magic = seen[case]
    assert message in first and "connect again" in second and magic == MAGIC


def test_the_next_connection_works_without_loading_again(seen):
    assert seen["work again"] == seen["work"] and seen["downloads"] == 1


def test_missing_files_and_a_missing_package(tmp_path, monkeypatch):
    bitstream = tmp_path / "mfbcim.bit"
    with pytest.raises(mfbcim.InputError, match="no bitstream"):
        mfbcim.open(f"pynq:{bitstream}")
    bitstream.touch()
    with pytest.raises(mfbcim.InputError, match=r"mfbcim\.hwh beside"):
        mfbcim.open(f"pynq:{bitstream}")
    monkeypatch.setitem(sys.modules, "pynq", None)
    with pytest.raises(mfbcim.DeviceError, match="needs a board that runs PYNQ"):
        mfbcim.open("pynq")
