"""The twin: the gateware's integers on the CPU, bit for bit.

It runs 16 trials side by side, one in each lane of a vector register. (In the gateware a lane
serves a pulse. Here it serves a trial.) A job passes through these files:

1. `device.py` turns it into the register values that the gateware would get, chooses a kernel, has
   J laid out for it, and shares the trials out among threads. A share keeps its pulses and its
   records in the arrays of `state.py`.
2. `kernel.py` is the loop over round trips, which numba compiles. In each round trip
   - `trials.begin` starts a new trial in every free lane;
   - `general.round_trip` takes the pulses once round, by the steps below;
   - `trials.judge` keeps the best state, and sets the next pump, target and gains;
   - `trials.end_round_trip` writes the records, and frees the lanes whose trials have ended.
3. The kernel returns after a stretch of round trips, and `device.py` logs its records.

The steps of a round trip are:

- `pulses.measure` takes a sample of each pulse from the emulated optics, or `pulses.receive` takes
  it from the host;
- `pulses.couple` multiplies the samples by J, and finds the energy of their signs. `layout.py`
  chooses among the products of `couplings.py`, `quads.py` and `subsets.py`;
- `pulses.feed_back` makes each pulse's displacement, and steps its error field;
- `pulses.evolve` carries the displaced pulses once round the cavity. For a build with none,
  `general.py` calls other steps in the place of `measure` and `evolve`.

Those steps only move words about. What each block of the gateware does to a word is in
`arithmetic.py`, which is the file to read beside the equations of docs/controller.md.

Two files are only for speed, and tests hold them to the same integers. `shortcuts.py` has quicker
forms of two steps, for the paper's rule. `narrow.py` is a second kernel's round trip, in 16-bit
lanes, for the jobs whose words fit them.

Beneath all this, `lanes.py`, `halves.py` and `packed.py` teach numba the vector operations.
`parts.py` and `bundles.py` shorten its compiling, and `fingerprint.py` tells it when a cached
kernel is out of date.

Throughout, `r` holds the registers by name (`state.Words`). A mask is a vector with all ones in the
lanes where something is true, and zero in the others.
"""
