"""Study: coefficients and standard errors on the NIST StRD linear problems."""

import warnings
from dataclasses import asdict, dataclass

import numpy as np

import subsetry as ss
from accuracy import nist_files
from accuracy.nist_files import Problem
from accuracy.study import Options, Report, format_table
from subsetry._audit.high_precision import Reference, Targets
from subsetry.errors import AccuracyWarning

# For extended precision, against mpmath on the same float64 inputs.
FLOOR = 14.0


@dataclass(frozen=True)
class Measurement:
    """The lowest digits among a problem's coefficients, and among their standard errors."""

    problem: str
    method: str
    against: str
    coefficients: float
    standard_errors: float | None
    floor: float | None = None

    @property
    def figures(self) -> list[float]:
        return [each for each in (self.coefficients, self.standard_errors) if each is not None]


def run(options: Options) -> Report:
    """Measure all eleven problems. Skip the study if none is there, and fail if some are not."""
    folder = options.nist_folder
    absent = nist_files.absent(folder)
    if len(absent) == len(nist_files.NAMES):
        return Report(
            skipped=f"the NIST StRD files are not in {folder}. Install Debian's gretl-data, or "
            f"name their folder with --nist-folder or {nist_files.FOLDER_VARIABLE}."
        )
    failures = []
    rows = []
    for name in nist_files.NAMES:
        try:
            problem = nist_files.read(nist_files.path_of(name, folder))
        except (OSError, ValueError) as error:
            failures.append(f"{name} could not be read: {error}")
        else:
            rows.append(measure(name, problem))
    measurements = [each for row in rows for each in row]
    failures += [
        f"{each.method} has {min(each.figures):.2f} digits on NIST's {each.problem}; "
        f"the floor is {each.floor}."
        for each in measurements
        if each.floor is not None and min(each.figures) < each.floor
    ]
    return Report(_table(rows) if rows else "", [asdict(each) for each in measurements], failures)


def measure(name: str, problem: Problem) -> list[Measurement]:
    """Measure subsetry and lstsq against mpmath, and subsetry against the certified values."""
    reference = Reference(problem.x, problem.y, intercept=problem.intercept).fit()
    exact = Targets.of(reference.coefficients), Targets.of(reference.standard_errors)
    certified = Targets.of(problem.coefficients), Targets.of(problem.standard_errors)

    def lowest(
        fit: tuple[list[float], list[float]], targets: tuple[Targets, Targets]
    ) -> tuple[float, float]:
        return (
            float(targets[0].digits(fit[0], "double").min()),
            float(targets[1].digits(fit[1], "double").min()),
        )

    extended, double = _fit(problem, "extended"), _fit(problem, "double")
    lstsq = float(exact[0].digits(_lstsq(problem), "double").min())
    return [
        Measurement(name, "extended", "mpmath", *lowest(extended, exact), FLOOR),
        Measurement(name, "double", "mpmath", *lowest(double, exact)),
        Measurement(name, "lstsq", "mpmath", lstsq, None),
        Measurement(name, "extended", "NIST", *lowest(extended, certified)),
    ]


def _fit(problem: Problem, precision: str) -> tuple[list[float], list[float]]:
    factorization = ss.Factorization(
        problem.x, problem.y, intercept=problem.intercept, precision=precision
    )
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        model = factorization.fit(range(problem.x.shape[1]))
        coefficients, errors = list(model.coef), list(model.standard_errors)
    if problem.intercept:
        return [model.intercept, *coefficients], [model.intercept_standard_error, *errors]
    return coefficients, errors


def _lstsq(problem: Problem) -> list[float]:
    ones = np.ones((len(problem.y), int(problem.intercept)))
    return list(np.linalg.lstsq(np.hstack([ones, problem.x]), problem.y, rcond=None)[0])


def _table(rows: list[list[Measurement]]) -> str:
    header = ["", *(f"{each.method} v {each.against}" for each in rows[0])]
    cells = [
        [row[0].problem, *("/".join(f"{digits:4.1f}" for digits in each.figures) for each in row)]
        for row in rows
    ]
    title = "Lowest accurate digits on NIST's linear problems, coefficients/standard errors"
    return f"{title}\n\n{format_table(header, cells)}"
