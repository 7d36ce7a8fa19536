"""The response of a family: the labels of two classes, and the share of the deviance explained."""

from typing import Any

import numpy as np
from sklearn.utils.multiclass import type_of_target

from subsetry._common.formatting import counted, listing
from subsetry._common.types import Array
from subsetry._families.family_data import outcome_of
from subsetry._families.likelihood import Likelihood
from subsetry._families.outcome import RowwiseOutcome
from subsetry._inputs import Data
from subsetry._inputs.family_spec import FamilySpec
from subsetry.errors import InputError


def two_classes(y: Any) -> tuple[Any, Array]:
    """The sorted labels, and for each row 1 if it has the second."""
    try:
        kind = type_of_target(y, input_name="y")
    except TypeError as error:
        raise InputError(
            f"The labels in y cannot be sorted, so give them one type: {error}"
        ) from error
    if kind == "unknown":
        raise InputError(
            "Unknown label type: y holds objects that are not text. Convert it, as with "
            "y.astype(int) or y.astype(bool)."
        )
    if kind == "continuous":
        raise InputError(
            "Unknown label type: y is continuous, but must hold the labels of two classes. For "
            "an amount, use SubsetRegressor."
        )
    classes, codes = np.unique(y, return_inverse=True)
    if len(classes) > 2:
        raise InputError(
            f"Only binary classification is supported. y has {len(classes):,} classes: "
            f"{listing(classes.tolist())}. Recode it, or use OneVsRestClassifier."
        )
    return classes, codes.astype(np.float64)


def ensure_both_classes(data: Data) -> None:
    if (data.y == data.y[0]).all():
        rows = counted(len(data.y), "row") + " of positive weight" * (data.rows is not None)
        raise InputError(f"y has only one class in its {rows}. A binomial model needs two.")


def deviance_explained(spec: FamilySpec, data: Data, eta: Array) -> float:
    """One less the deviance at `eta` over that of a constant fitted to these rows.

    Where the response does not vary it is 1 for a perfect fit and otherwise 0, as `r2_score` is.
    """
    outcome = outcome_of(spec, data)
    assert isinstance(outcome, RowwiseOutcome)
    outcome.ensure_in_range("y", data.rows)
    deviance = float(outcome.weights @ outcome.unit_deviances(eta))
    if (data.y == data.y[0]).all():
        return float(deviance == 0)
    return 1 - deviance / Likelihood(data.x[:, :0], outcome, True).fits([[]])[0].deviance
