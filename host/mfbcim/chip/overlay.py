"""What the Zynq overlay holds. The AXI wrapper, the Vivado script and the PYNQ link share this."""

from .protocol import WORD_BYTES
from .registers.schema import ADDRESS_BITS, Access, Block, Register

# Cells of the block design.
CORE = "mfbcim"
WEIGHTS_DMA = "mfbcim_weights"  # sends J
STREAM_DMA = "mfbcim_stream"  # sends samples, and receives feedback

SPAN_BYTES = WORD_BYTES << ADDRESS_BITS

AXI = Block(
    "AXI streams",
    0xFF00,
    [
        Register("release", Access.PUSH, 32, "Let this many feedback words out; TLAST ends them."),
        Register(
            "free_running", Access.SETTING, 1, "Let all out; TLAST ends a reply or a recording."
        ),
        Register("taken", Access.READ, 32, "A free-running count of words from both inputs."),
    ],
)
RELEASE, FREE_RUNNING, TAKEN = (register.address for register in AXI.registers)
