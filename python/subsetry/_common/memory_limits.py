"""Refusal, before any work, of results that cannot fit in memory."""

from subsetry._common import machine
from subsetry.errors import TooLargeError

# Below this, asking the system costs more than it could save.
_ALWAYS_FITS = 1 << 26


def _amount(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size < 10**18 else f"over 2^{size.bit_length() - 1} bytes"


def ensure_room(size: int, what: str, remedy: str) -> None:
    """Raise `TooLargeError` if `size` bytes are more than the machine or container has."""
    if size > _ALWAYS_FITS and size > (capacity := machine.memory()):
        raise TooLargeError(
            f"{what} would need {_amount(size)} of memory, and this machine has "
            f"{_amount(capacity)}. {remedy}"
        )
