"""The calibration and the ROC curve of a binomial model."""

from __future__ import annotations

from typing import TYPE_CHECKING

from subsetry.errors import InputError
from subsetry.plot._axes import MAIN, MUTED, axes, legend
from subsetry.plot._binary import Forecasts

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
    if kind == "roc" and not forecasts.has_both:
        raise InputError("A ROC curve needs both successes and failures among the rows.")
    ax = axes(ax)
    if kind == "roc":
        ax.plot(*forecasts.roc(), color=MAIN, label=f"area under the curve {forecasts.auc:.3f}")
        ax.set(xlabel="False positive rate", ylabel="True positive rate", title=f"ROC, on {rows}")
    else:
        expected, observed, low, high = forecasts.calibration()
        ax.plot(expected, observed, "o", color=MAIN, label="groups of rows, with 95% limits")
        ax.vlines(expected, low, high, color=MAIN, linewidth=1)
        ax.set(xlabel="Predicted probability", ylabel="Observed share")
        ax.set_title(f"Calibration, on {rows}")
    end = 1.0 if kind == "roc" else min(1.0, 1.05 * max(expected.max(), high.max()))
    label = "guessing" if kind == "roc" else "perfect calibration"
    ax.plot([0, end], [0, end], "--", color=MUTED, zorder=1, label=label)
    legend(ax, loc="lower right")
    return ax
