"""A study whose response has a family."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from subsetry._common.types import Indices
from subsetry._common.warnings import silenced, warn
from subsetry._families import residuals
from subsetry._families.cox import Cox
from subsetry._families.family_data import FamilyData
from subsetry._families.firth import firth
from subsetry._inputs.spec import DataSpec
from subsetry._inputs.splits import Splits
from subsetry._problem.data_source import DataSource
from subsetry._results.model import Model
from subsetry.errors import InputError, InputTypeError, SeparationWarning
from subsetry.inference._engine import Job, Replicates, Runner
from subsetry.inference._family_job import FamilyJob
from subsetry.inference._procedures import BuiltIn, Procedure
from subsetry.inference._requests import Draw, Measure, Parametric, Sample
from subsetry.inference._study import Study

_NO_MEASURE = Measure()
# A fit that leaves this share of the deviance would give the same response in every draw.
_EXACT_FIT = 1e-9
# By measure, what becomes of a replicate with infinite coefficients.
_IF_SEPARATED = {
    "error": "Such a model predicts the held-out rows by Firth's refit.",
    "fit": "They count in the frequencies, but the correction uses only finite coefficients.",
}


class FamilyStudy(Study):
    """Its procedure runs on rows, since no factor stands for them. It has no `factorization`."""

    regression: FamilyData

    def __init__(
        self, name: str, X: Any, y: Any, spec: DataSpec, procedure: Procedure, runner: Runner
    ) -> None:
        assert spec.family is not None
        if not isinstance(procedure, BuiltIn):
            raise InputTypeError(
                f"With family={spec.family.family!r}, procedure must be an instance of "
                f"BestSubsets, Forward, Backward or Stepwise, not {procedure!r}. A function would "
                "get a Factorization, which is only for least squares."
            )
        self.name, self.procedure, self.runner, self._given = name, procedure, runner, X
        source = DataSource(X, y, spec, procedure.exclude)
        assert source.data is not None
        columns = procedure._constraints(source.design).candidates
        # The search on the data gives any warning.
        with silenced():
            self.regression = FamilyData.of(
                spec.family, source.data, columns, runner.threads, allows_gaps=spec.drops_missing
            )
        self._data = self.regression.kept
        self._sample = Sample(self.data, replace(spec.family, companions={}), spec.missing)

    @property
    def source(self) -> Sample:
        return self._sample

    def under(self, procedure: Procedure) -> "FamilyStudy":
        other = copy.copy(self)
        other.procedure = procedure
        for name in ("_observed", "model", "by_size"):
            vars(other).pop(name, None)
        return other

    @cached_property
    def model(self) -> Model:
        return self._observed[0]

    @cached_property
    def by_size(self) -> dict[int, Model]:
        return self._observed[1]

    @property
    def classes(self) -> Indices | None:
        """For each row, 1 for a success or an event and otherwise 0. None if rows are not so."""
        if isinstance(outcome := self.regression.likelihood.outcome, Cox):
            return None if outcome.event is None else outcome.is_event.astype(np.intp)
        is_binary = outcome.family == "binomial" and outcome.trials is None
        return outcome.y.astype(np.intp) if is_binary else None

    def parametric(self) -> Parametric:
        """The draw from the model with every column, or from Firth's refit if that is separated."""
        regression = self.regression
        full = regression.likelihood.of_columns(
            regression.factor.basis(range(len(regression.columns)))[0]
        )
        [fit] = full.fits([range(full.x.shape[1])], self.runner.threads)
        fit, dispersion = firth(full) if fit.is_separated and self.freedom > 0 else fit, 1.0
        if regression.family == "gamma" and self.freedom > 0:
            dispersion = float(np.sum(residuals.pearson(full, fit) ** 2)) / self.freedom
        is_exact = fit.deviance <= _EXACT_FIT * regression.total and regression.family != "cox"
        if self.freedom <= 0 or is_exact or not fit.has_converged:
            fault = "fits the rows exactly" if fit.has_converged else "has not converged"
            raise InputError(
                f"{self.name} draws new responses from the model with every column, but that "
                f'{fault}. Exclude some columns, or pass resample="pairs".'
            )
        return Parametric(fit.predictor(full.x) + full.outcome.offset, dispersion)

    def job(
        self,
        draw: Draw,
        measure: Measure = _NO_MEASURE,
        *,
        by_size: bool = False,
        splits: Splits | None = None,
        **_: Any,
    ) -> FamilyJob:
        # First, so that a fault in the procedure is met on the data.
        sizes, regression = 1 + max(self.by_size, default=-1), self.regression
        return FamilyJob(
            *(regression.factor, draw, measure, self.procedure, regression, self.runner.seed),
            sizes=sizes if by_size else 0,
            sample=replace(self._sample, data=replace(self.data, labels=None)),
            likelihood=regression.likelihood,
            splits=splits,
        )

    def run(self, job: Job, count: int) -> Replicates:
        """A report tells of separation in its notes."""
        replicates = super().run(job, count)
        if (separated := replicates.n_separated) and self.name != "report":
            warn(
                f"A model had infinite coefficients in {separated:,} of {replicates.count:,} "
                f"replicates, which n_separated counts. {_IF_SEPARATED[job.measure.kind]}",
                SeparationWarning,
            )
        return replicates


def study_of_rows(
    name: str, X: Any, y: Any, spec: DataSpec, procedure: Procedure, runner: Runner
) -> Study:
    if spec.family is None:
        return Study(name, X, y, spec, procedure, runner, needs_rows=True)
    return FamilyStudy(name, X, y, spec, procedure, runner)
