"""What the plots share: their Axes, their colours and marks, and names as plain text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from subsetry._common.optional_imports import require
from subsetry._common.types import Array
from subsetry._display.words import filled, shortened, width
from subsetry.errors import InputTypeError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAIN, ACCENT, MUTED = "C0", "C1", "0.6"
SIZE = "Size (number of columns)"

#: For any text that holds a name. matplotlib would read "$a or $b" as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

# A longer name would crowd out the plot.
_LONGEST_LABEL = 64
# More triangles at the edge would run together.
_MOST_MARKS = 12
# In inches, and in characters.
_LETTER, _NOTE_WIDTH = 0.075, 70


def axes(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    """Return `ax`, or the Axes of a new figure of `size` inches. Only that needs pyplot."""
    if ax is None:
        pyplot = require("matplotlib.pyplot", extra="plot", purpose="A plot")
        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    elif not isinstance(ax, require("matplotlib.axes", extra="plot", purpose="A plot").Axes):
        raise InputTypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def ensure_kind(name: str, value: object, kind: type, remedy: str) -> None:
    if not isinstance(value, kind):
        raise InputTypeError(
            f"{name} must be a {kind.__name__}, not {type(value).__name__}. {remedy}"
        )


def labels(names: Sequence[str]) -> list[str]:
    """Distinct forms of `names` that leave room for the plot."""
    return shortened(names, _LONGEST_LABEL)


def label_inches(names: Sequence[str]) -> float:
    """About the width that the longest of `names` takes in small type."""
    return _LETTER * max(map(width, names), default=0)


def ring(ax: Axes, x: float, y: float, label: str) -> None:
    """Mark the chosen point."""
    ax.plot(x, y, "o", color=ACCENT, ms=12, fillstyle="none", mew=2, label=label)


def cut_off(ax: Axes, x: NDArray[Any], values: Array, best: float, end: float) -> None:
    """Show the values from `best` to `end`, which may be the lower, and mark those beyond it."""
    span = end - best
    ax.set_ylim(sorted([best - 0.06 * span, end]))  # type: ignore[arg-type]
    beyond = np.unique(x[values > end if span > 0 else values < end])
    beyond = beyond[:: len(beyond) // _MOST_MARKS + 1]
    marker, side = ("^", "above") if span > 0 else ("v", "below")
    height = np.full(len(beyond), end - 0.015 * span)
    ax.plot(beyond, height, marker, color=MUTED, label=f"more {side} this height")


def caution(ax: Axes, notes: Sequence[str]) -> None:
    """Write `notes` under the label of the horizontal axis, where they hide nothing."""
    if notes:
        ax.annotate(
            "\n".join(line for note in notes for line in filled(note.split(" "), _NOTE_WIDTH)),
            (0.5, 0),
            xycoords=ax.xaxis.label,
            xytext=(0, -6),
            textcoords="offset points",
            horizontalalignment="center",
            verticalalignment="top",
            fontsize="small",
            color="C3",
            **LITERAL,
        )


def legend(ax: Axes, **options: Any) -> None:
    for text in ax.legend(fontsize="small", **options).get_texts():
        text.set(**LITERAL)
