"""Pictures of a path and of its cross-validation."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from subsetry._common import validation
from subsetry._common.types import Array
from subsetry.plot import _axes
from subsetry.plot._decisive import ceiling

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from subsetry.paths._path import Path
    from subsetry.paths._validation import Validation

# More lines than this cannot be told apart. The smaller ones are drawn in grey, without names.
_MOST_NAMED = 20
_SIZE = (8.0, 5.0)
_STYLES = ("-", "--")
# The length of Matplotlib's cycle of colours.
_COLOURS = 10


def _finish(ax: Axes, path: Path, points: Array, label: str, title: str) -> Axes:
    path._scale_axis(ax, points)
    ax.set(xlabel=path._axis_in_words(), ylabel=label, title=title)
    ax.margins(x=0)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def coefficients(path: Path, ax: Axes | None, standardized: bool) -> Axes:
    values = path.standardized_coef if validation.flag("standardized", standardized) else path.coef
    heights = np.abs(values).max(axis=0)
    order = np.argsort(-heights, kind="stable")[: np.count_nonzero(heights)]
    named, marker = order[:_MOST_NAMED], "o" if len(path.knots) == 1 else None
    # The legend stands beside the plot, which keeps its width.
    legend_inches = _axes.label_inches(_axes.labels([path.names[place] for place in named]))
    ax = _axes.axes(ax, (_SIZE[0] + max(0.0, legend_inches - 1), _SIZE[1]))
    ax.axhline(0, color="black", linewidth=0.6)
    if len(order) > len(named):
        ax.plot(path.knots, values[:, order[len(named) :]], color="0.82", lw=0.7, marker=marker)
    # The legend lists the lines from top to bottom, as they stand where nothing is shrunk.
    unshrunk = values[0 if path._shrinks_upwards else -1]
    ranks = np.argsort(-unshrunk[named], kind="stable").tolist()
    labels, lines = _axes.labels([path.names[named[rank]] for rank in ranks]), []
    for rank, label in zip(ranks, labels, strict=True):
        style = f"C{rank % _COLOURS}{_STYLES[rank // _COLOURS]}"
        lines += ax.plot(path.knots, values[:, named[rank]], style, label=label, marker=marker)
    if lines:
        beside = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}
        _axes.legend(ax, handles=lines, labels=labels, **beside)
    label = "Standardized coefficient" if standardized else "Coefficient"
    return _finish(ax, path, path.knots, label, f"{path.method.capitalize()} path")


def errors(validation: Validation, ax: Axes | None) -> Axes:
    ax, path, points = _axes.axes(ax, _SIZE), validation.path, validation.points
    error, spread = validation.error, np.nan_to_num(validation.standard_error)
    ax.fill_between(points, error - spread, error + spread, alpha=0.2, linewidth=0)
    ax.plot(points, error)
    labels = ("lowest error", "within one standard error")
    for index, label, colour, marker in zip(
        validation._chosen, labels, ("C3", "C2"), "os", strict=True
    ):
        text = f"{label}: {path._axis} = {points[index]:.3g}"
        ax.plot(points[index], error[index], marker, color=colour, label=text, clip_on=False)
    best = validation._chosen[0]
    if (
        top := ceiling(error, error[best] + 2 * spread[best], most=len(error) // 4 + 2)
    ) is not None:
        _axes.cut_off(ax, points, error, error[best] - spread[best], top)
    _axes.caution(ax, validation.notes)
    _axes.legend(ax, frameon=False)
    title = f"{path.method.capitalize()}, cross-validated"
    return _finish(ax, path, points, "Sum of squared prediction errors", title)
