"""Whose turn it is, among the overlapped trials."""

from amaranth import Module, Signal, Value


class Turn:
    """Beside the index it keeps masks, which pick a context's bit in fewer levels of logic."""

    def __init__(self, m: Module, contexts: int) -> None:
        self._m = m
        self.index, self.mask = Signal(range(contexts), name="turn"), Signal(contexts, init=1)
        self._after = Signal(contexts, init=(1 << contexts) - 2)

    def of(self, bits: Value) -> Value:
        return (bits & self.mask).any()

    def any_after(self, bits: Value) -> Value:
        return (bits & self._after).any()

    def pass_on(self, onward: Value | int = 1) -> None:
        """To the next context if `onward`, and otherwise to the first."""
        m, masks = self._m, (self.mask, self._after)
        with m.If(onward & ~self.mask[-1]):
            m.d.sync += [self.index.eq(self.index + 1), *(mask.eq(mask << 1) for mask in masks)]
        with m.Else():
            m.d.sync += [each.eq(each.init) for each in (self.index, *masks)]

    def mark(self, bits: Value, value: int) -> None:
        """Set or clear this context's bit, and leave the others to whatever else drives them."""
        for bit, mine in zip(bits, self.mask, strict=True):
            with self._m.If(mine):
                self._m.d.sync += bit.eq(value)
