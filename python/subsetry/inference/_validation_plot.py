"""The picture of a cross-validation. It needs the ``plot`` extra."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from subsetry.plot import _axes
from subsetry.plot._decisive import ceiling

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from subsetry.inference._validation_result import CrossValidation


def errors_by_size(result: CrossValidation, ax: Axes | None) -> Axes:
    best, simplest = result._places()
    table, mean = result.table(), result._mean
    sizes, mse, naive = table["size"], table[mean], table[f"naive_{mean}"]
    spread = np.nan_to_num(table[f"{mean}_standard_error"])
    ax = _axes.axes(ax)
    label = "cross-validated" + ", with one standard error" * bool(spread.any())
    ax.plot(sizes, mse, "o-", color=_axes.MAIN, ms=5, label=label)
    ax.fill_between(sizes, mse - spread, mse + spread, color=_axes.MAIN, alpha=0.15, linewidth=0)
    ax.plot(sizes, naive, "--", color=_axes.MUTED, label="naive, which ignores the search")
    _axes.ring(ax, sizes[best], mse[best], f"lowest error: size {sizes[best]}")
    if simplest != best:
        text = f"smallest within one standard error: size {sizes[simplest]}"
        ax.plot(sizes[simplest], mse[simplest], "s", color="C2", ms=8, label=text)
    if (top := ceiling(mse, mse[best] + 2 * spread[best])) is not None:
        bottom = np.nanmin([*naive, mse[best] - spread[best]])
        _axes.cut_off(ax, sizes, mse, bottom, top)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ylabel = "Mean squared error of prediction" if mean == "mse" else "Mean held-out deviance"
    ax.set(xlabel=_axes.SIZE, ylabel=ylabel, title=result._scheme)
    _axes.caution(ax, result.notes)
    _axes.legend(ax)
    return ax
