"""A ULX3S that holds the synthesised netlist: bytes in, clocks, bytes out."""

import ctypes
import json
import weakref
from ctypes import c_char_p, c_double, c_size_t, c_uint32, c_void_p
from pathlib import Path

from mfbcim.chip.formats import SAMPLE
from mfbcim.chip.protocol import BAUD
from mfbcim_gateware.boards.ecp5.ulx3s import CRYSTAL_MHZ, Ulx3s

from ..verilate import compiled_library
from ..virtual_board.board import SLICE_CLOCKS
from .verilog import model_library, netlist_verilog


def next_adc_code(code: int) -> int:
    """The ADC's pins go through every code in this order, one a laser clock."""
    return (5 * code + 1) % (1 << SAMPLE.bits)


class Pins(ctypes.Structure):
    """Shared with board.cpp. A moment is an edge of either clock."""

    _fields_ = (
        ("laser_ratio", c_double),  # to the control clock; 0 stops the laser
        *((name, c_uint32) for name in ("button", "safe_dac", "safe_pump_dac")),
        *((name, c_uint32) for name in ("dac", "pump_dac", "armed")),
        ("armed_moments", c_uint32),
        ("unsafe_moments", c_uint32),  # not armed, and yet not at the safe codes
        ("dac_clocks", c_uint32),
    )


class NetlistBoard:
    """Powers up `netlist`, the JSON of `top`, and watches its DACs for the `safe_codes`."""

    def __init__(self, top: Ulx3s, netlist: Path, safe_codes: tuple[int, int]) -> None:
        module = json.loads(netlist.read_text())["modules"]["top"]
        verilog = model_library() + netlist_verilog(module, pll_mhz=(CRYSTAL_MHZ, top.clock_mhz))
        options = ("-CFLAGS", "-DHAS_BENCH") if top.header else ()
        harness = Path(__file__).with_suffix(".cpp")
        self._library = library = compiled_library("netlist", verilog.encode(), harness, options)
        library.board_open.restype, library.board_run.restype = c_void_p, c_size_t
        library.board_run.argtypes = [c_void_p, c_char_p, c_size_t, c_size_t, c_void_p]
        self.pins = Pins(safe_dac=safe_codes[0], safe_pump_dac=safe_codes[1])
        self.clocks_per_bit = top.clock_mhz * 1e6 / BAUD
        handle = library.board_open(c_double(self.clocks_per_bit), ctypes.byref(self.pins))
        self._board, self._heard = c_void_p(handle), ctypes.create_string_buffer(SLICE_CLOCKS)
        weakref.finalize(self, library.board_close, self._board)

    def run(self, sent: bytes) -> bytes:
        """Queue bytes for the rx pin, run SLICE_CLOCKS clocks, and give what left the tx pin."""
        count = self._library.board_run(self._board, sent, len(sent), SLICE_CLOCKS, self._heard)
        return ctypes.string_at(self._heard, count)
