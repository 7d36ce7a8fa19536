"""The residuals of one model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from subsetry._common import validation
from subsetry._common.types import Array
from subsetry._results.model import Model
from subsetry._results.row_names import row_name
from subsetry.plot._axes import LITERAL, MAIN, axes, caution, ensure_kind, labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS_NAMED = 3
# Above this many rows, the points are small and faint, and stay an image in a vector file.
_CROWD = 2000


def residuals(
    model: Model,
    ax: Axes | None = None,
    *,
    studentized: bool = False,
    X: Any = None,
    y: Any = None,
    weights: Any = None,
) -> Axes:
    """Plot residuals against fitted values, and name the three rows of most influence.

    Influence is Cook's distance, and rows are named by the frame's index, or else numbered from 0.

    Parameters
    ----------
    model : Model
    ax : matplotlib.axes.Axes, optional
        By default, that of a new figure.
    studentized : bool
        Divide each residual by its standard error, which allows for weights and leverage.
    X, y, weights : optional
        The rows, for a model that keeps none. See `Model.diagnostics`.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    subsetry.Model.summary : The coefficients and statistics of one fit.

    Examples
    --------
    >>> import subsetry as ss
    >>> model = ss.best_subsets(ss.datasets.load_table("hald"), "heat").select("bic")
    >>> ss.plot.residuals(model).get_xlabel()
    'Fitted heat'
    """
    ensure_kind("model", model, Model, "Pick one with selection.select() or selection.best(size).")
    studentized = validation.flag("studentized", studentized)
    table = model.diagnostics(X, y, weights=weights)
    fitted, values = table["fitted"], table["studentized" if studentized else "residual"]
    crowded = len(fitted) > _CROWD

    ax = axes(ax)
    size, alpha = (4, 0.3) if crowded else (24, 0.85)
    ax.scatter(fitted, values, s=size, alpha=alpha, color=MAIN, linewidths=0, rasterized=crowded)
    ax.axhline(0, color="0.3", linewidth=1, linestyle="--")
    influence = np.nan_to_num(table["cooks_distance"])
    for place in np.argsort(-influence, kind="stable")[:_ROWS_NAMED]:
        if influence[place] > 0:
            ax.annotate(
                labels([row_name(table, place)])[0],
                (fitted[place], values[place]),
                xytext=(0, 5),
                textcoords="offset points",
                horizontalalignment=_side(fitted, place),
                fontsize="small",
                **LITERAL,
            )
    ax.margins(0.08)
    ax.set_xlabel(f"Fitted {labels([model._regression.design.response])[0]}", **LITERAL)
    ax.set_ylabel("Studentized residual" if studentized else "Residual (observed less fitted)")
    caution(ax, [] if model.note is None else [f"This model is the {model.note}."])
    return ax


def _side(x: Array, place: int) -> str:
    """How to align the name of a point so that it stays inside the frame."""
    share = (x[place] - x.min()) / (np.ptp(x) or np.inf)
    return "left" if share < 0.15 else "right" if share > 0.85 else "center"
