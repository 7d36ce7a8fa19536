"""Study: the digits of the models that a search reports, on data hard for double precision."""

import warnings
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np

import subsetry as ss
from accuracy import nist_files
from accuracy.comparisons import Array
from accuracy.study import Options, Report, format_table
from subsetry._audit.high_precision import Reference, Targets
from subsetry.errors import DependenceWarning

# In extended precision the RSS and the coefficients are correctly rounded. A standard error is the
# product of two rounded numbers and a root.
FLOORS = {"double": (12.0, 12.0, 12.0), "extended": (15.9, 15.9, 15.3)}


class Hard(NamedTuple):
    name: str
    x: Array
    y: Array
    max_size: int | None = None


@dataclass(frozen=True)
class Measurement:
    """The lowest digits over the best model of each size."""

    data_set: str
    precision: str
    rss: float
    coefficients: float
    standard_errors: float
    certified: bool

    @property
    def figures(self) -> tuple[float, float, float]:
        return self.rss, self.coefficients, self.standard_errors


def _powers(name: str, points: Array, degree: int) -> Hard:
    phases = np.linspace(0, 9, len(points))
    noise = np.random.default_rng(degree).standard_normal(len(points))
    return Hard(name, points[:, None] ** np.arange(1, degree + 1), np.sin(phases) + noise / 100)


def data_sets(options: Options) -> Iterator[Hard]:
    from faraway.datasets import meatspec

    spectra = meatspec.load().iloc[:129]
    x, y = spectra.drop(columns="fat").to_numpy(float), spectra["fat"].to_numpy(float)
    yield Hard("Tecator", x, y, 5 if options.quick else 6)
    for name in ("Filip", "Wampler5"):
        if name not in nist_files.absent(options.nist_folder):
            problem = nist_files.read(nist_files.path_of(name, options.nist_folder))
            yield Hard(name, problem.x, problem.y)
    yield _powers("Years 1950-2020, powers 1 to 6", np.arange(1950.0, 2021), 6)
    yield _powers("Powers 1 to 20 on [0, 1]", np.linspace(0, 1, 200), 20)


def measure(data: Hard, precision: str) -> Measurement:
    with warnings.catch_warnings(action="ignore", category=DependenceWarning):
        selection = ss.best_subsets(
            data.x, data.y, min_size=1, max_size=data.max_size, precision=precision
        )
    digits = []
    for model in selection.models:
        reference = Reference(data.x[:, model.columns], data.y)
        fit, rss = reference.fit(), reference.nested_subsets(range(model.size))[-1:]
        pairs = (
            (rss, [model.rss]),
            (fit.coefficients, [model.intercept, *model.coef]),
            (fit.standard_errors, [model.intercept_standard_error, *model.standard_errors]),
        )
        digits.append([Targets.of(a).digits(b, "double").min() for a, b in pairs])
    rss_digits, coefficients, errors = np.min(digits, axis=0).tolist()
    return Measurement(data.name, precision, rss_digits, coefficients, errors, selection.certified)


def run(options: Options) -> Report:
    """NIST's two problems are left out if their files are absent, as the study `nist` reports."""
    rows, failures = [], []
    for data in data_sets(options):
        rows.append([measure(data, precision) for precision in FLOORS])
        for each in rows[-1]:
            floors = FLOORS[each.precision]
            if any(np.less(each.figures, floors)):
                failures.append(f"{each} is below the floors {floors}.")
        if not rows[-1][-1].certified:
            failures.append(f"{data.name} is not certified.")
    cells = [
        [row[0].data_set, *("/".join(f"{d:4.1f}" for d in each.figures) for each in row)]
        for row in rows
    ]
    title = "Lowest accurate digits of the best models, RSS/coefficients/standard errors"
    text = f"{title}\n\n{format_table(['', 'default', 'extended'], cells)}"
    return Report(text, [asdict(each) for row in rows for each in row], failures)
