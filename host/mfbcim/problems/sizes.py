"""How large a problem can be solved. Gateware stores all of J, and the twin only its couplings."""

from ..chip.builds import MAX_SPINS
from ..errors import InputError

# At this size the twin's 32 bits still hold a sum of one full-scale sample from every pulse.
MAX_TWIN_SPINS = 100_000
# Every pair of the largest build.
MAX_COUPLINGS = MAX_SPINS * (MAX_SPINS - 1) // 2
# The end of a refusal by anything that holds less than the twin.
TRY_THE_TWIN = f"the twin, with no build named, takes sparse problems of up to {MAX_TWIN_SPINS:,}"


def check_couplings(spins: int, couplings: int) -> None:
    """Refuse a problem that is too dense for its size. Call this before its couplings are made."""
    if couplings > MAX_COUPLINGS:
        raise InputError(
            f"{spins:,} spins with {couplings:,} couplings are too dense: beyond {MAX_SPINS:,} "
            f"spins, a problem has at most {MAX_COUPLINGS:,} couplings"
        )


def check_solvable(spins: int, couplings: int) -> None:
    """Refuse a problem that no device holds."""
    if spins > MAX_TWIN_SPINS:
        raise InputError(
            f"the problem has {spins:,} spins; the twin takes the most, which is {MAX_TWIN_SPINS:,}"
        )
    check_couplings(spins, couplings)
