"""The calibration and the ROC curve of a binomial model."""

from __future__ import annotations

from typing import TYPE_CHECKING

from subsetry.errors import InputError
from subsetry.plot._axes import MAIN, MUTED, axes, legend
from subsetry.plot._binary import FoldRankings, Forecasts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS = ("calibration", "roc")


def ensure_binomial(kind: str, family: str) -> None:
    if family != "binomial":
        raise InputError(
            f"kind={kind!r} is for family='binomial', not family={family!r}. Leave kind out."
        )


def draw(kind: str, forecasts: Forecasts, ax: Axes | None, rows: str) -> Axes:
    """`rows` says which were predicted."""
    return (roc if kind == "roc" else calibration)(forecasts, ax, rows)


def roc(ranked: Forecasts | FoldRankings, ax: Axes | None, rows: str) -> Axes:
    if not ranked.has_both:
        raise InputError(
            "A ROC curve needs both successes and failures among the rows."
            if isinstance(ranked, Forecasts)
            else "A ROC curve compares rows within a fold, and no fold holds both a success and a "
            "failure. Use fewer folds, or kind='calibration'."
        )
    ax = axes(ax)
    ax.plot(*ranked.roc(), color=MAIN, label=f"area under the curve {ranked.auc:.3f}")
    ax.set(xlabel="False positive rate", ylabel="True positive rate", title=f"ROC, on {rows}")
    return _with_diagonal(ax, 1.0, "guessing")


def calibration(forecasts: Forecasts, ax: Axes | None, rows: str) -> Axes:
    ax = axes(ax)
    expected, observed, low, high = forecasts.calibration()
    ax.plot(expected, observed, "o", color=MAIN, label="groups of rows, with 95% limits")
    ax.vlines(expected, low, high, color=MAIN, linewidth=1)
    ax.set(xlabel="Predicted probability", ylabel="Observed share")
    ax.set_title(f"Calibration, on {rows}")
    end = min(1.0, 1.05 * max(expected.max(), high.max()))
    return _with_diagonal(ax, end, "perfect calibration")


def _with_diagonal(ax: Axes, end: float, label: str) -> Axes:
    ax.plot([0, end], [0, end], "--", color=MUTED, zorder=1, label=label)
    legend(ax, loc="lower right")
    return ax
