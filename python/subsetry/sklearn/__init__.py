"""Estimators for scikit-learn. They need the ``sklearn`` extra.

Here a weight is a repeat count, as scikit-learn expects: a row of weight 3 counts as three rows
in the criteria and the degrees of freedom.
"""

from subsetry._common.optional_imports import require as _require

_require("sklearn", extra="sklearn", purpose="subsetry.sklearn")

from subsetry.sklearn._classifier import SubsetClassifier  # noqa: E402
from subsetry.sklearn._shrinkage import ShrinkageRegressor  # noqa: E402
from subsetry.sklearn._subsets import SubsetRegressor, SubsetSelector  # noqa: E402

__all__ = ["ShrinkageRegressor", "SubsetClassifier", "SubsetRegressor", "SubsetSelector"]
