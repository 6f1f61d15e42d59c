"""The pipeline of blocks that act once a round trip, and remember something of each trial."""

from collections.abc import Callable

from amaranth import Module, Mux, Shape, Value

from mfbcim.chip import formats as f

from ...lib.memories import SmallStore
from ...lib.pipeline import Pipeline, Timed


class TrialPipeline(Pipeline):
    """A pipeline with variables of which each overlapped trial has its own."""

    def __init__(self, m: Module, tag: Timed, contexts: int) -> None:
        super().__init__(m)
        self.tag, self.contexts = tag, contexts
        self.overflows: list[Timed] = []

    def recall(
        self, name: str, shape: Shape | int, first: Value | int, time: int
    ) -> tuple[Timed, Callable[[Timed], Timed]]:
        """The variable at `time`, and a function that stores its next value.

        In a trial's first round trip the variable is `first`.
        """
        store = SmallStore(self.m, f"{name}_store", shape, self.contexts)
        read = self.later(self.tag, time - 1)
        old = self.stage(name, lambda t: Mux(t.fresh, first, store[t.context]), read)

        def keep(new: Timed) -> Timed:
            t = self.at(self.tag, new.time)
            store.write(t.context, new.value, t.valid)
            return new

        return old, keep

    def saturated(self, name: str, value: Timed, form: f.Format) -> Timed:
        """The value saturated to a format. Whether it had to be is added to `overflows`."""
        value, overflow = self.saturate(name, value, form.bits)
        self.overflows.append(overflow)
        return value
