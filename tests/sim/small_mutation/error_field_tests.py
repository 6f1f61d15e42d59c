"""The cocotb tests that run.py tries its mutants on."""

from mfbcim_sim.regression.blocks.controller import (
    error_field,
    error_field_at_its_floor_and_ceiling,
)

__all__ = ["error_field", "error_field_at_its_floor_and_ceiling"]
