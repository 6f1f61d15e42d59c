"""How many samples a build can record, and how they reach the host.

A recorded trial leaves through the pipe `feedback` as 16-bit halves of words, low half first:
every beat of every round trip, with all its lanes. The gateware stores them in *entries* of at
least one word, and a trial ends with one entry that is not full. The rest of that is padding.
"""

from .builds import Build

SAMPLES_PER_WORD = 2
_LARGE, _SMALL = 1 << 16, 1 << 12  # samples
# A J of more bits than this leaves few block RAMs on a chip of the ULX3S's size.
_MOST_BITS_OF_J = 1 << 20


def recorder_samples(build: Build) -> int:
    """The samples that the build's own memory holds, which is a power of two.

    A bench cannot wait, so there a whole trial must fit. An emulation waits for the host, and
    needs room for only a round trip or two.
    """
    if build.arithmetic.drives_bench and build.spins**2 * build.weight_bits <= _MOST_BITS_OF_J:
        return _LARGE
    return max(_SMALL, 2 << (build.spins - 1).bit_length())


def entry_samples(build: Build) -> int:
    return max(build.samples_per_clock, SAMPLES_PER_WORD)


def trip_samples(build: Build, spins: int) -> int:
    """The places that a round trip of so many spins takes, as its last beat is stored whole."""
    return -(-spins // build.samples_per_clock) * build.samples_per_clock


def trial_words(build: Build, spins: int, round_trips: int) -> int:
    """The words in which a recorded trial arrives."""
    entries = round_trips * trip_samples(build, spins) // entry_samples(build) + 1
    return entries * entry_samples(build) // SAMPLES_PER_WORD
