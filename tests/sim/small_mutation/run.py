"""`python -m mfbcim_sim.mutation`, on a rig of one block and with only that block's tests."""

import runpy
from types import SimpleNamespace

from mfbcim_sim.mutation import schemata


class OfOneBlock(schemata.Schemata):
    def __init__(self, scope):
        super().__init__(scope)
        # The gateware must not be imported any earlier, since its import plants the mutants.
        from mfbcim_sim.regression import rigs, testbenches

        rigs.blocks_of = lambda build: SimpleNamespace(error_field=rigs.ErrorField())
        testbenches.stages = lambda names: [("blocks", testbenches.PLAIN)]
        testbenches.modules_of = lambda name, build: ["error_field_tests"]


schemata.Schemata = OfOneBlock
runpy.run_module("mfbcim_sim.mutation", run_name="__main__")
