"""Study: the digits of the models of each family, on well-conditioned data.

The reference is Newton's method in mpmath, on the textbook likelihoods. It starts from the reported
coefficients, which decides only how soon it reaches the one maximum.
"""

from collections.abc import Sequence
from typing import Any

import mpmath
import numpy as np

import subsetry as ss
from accuracy.comparisons import Array
from accuracy.exactness.families.oracle import Response
from accuracy.exactness.families.problems import KINDS, family_options
from accuracy.study import Options, Report, format_table

FLOOR, _CAP = 12.0, 15.95
_FIGURES = ("deviance", "log-likelihood", "coefficients", "standard errors", "fitted")
_DIGITS, _CONVERGED, _MOST_STEPS = 40, 1e-22, 30
_EFFECTS = (0.6, -0.5, 0.4)

_exact = np.vectorize(lambda value: mpmath.mpf(float(value)), otypes=[object])
_exp = np.vectorize(mpmath.exp, otypes=[object])


def data_set(kind: str, n: int, *, is_plain: bool) -> tuple[Array, Response]:
    """Unless it `is_plain`, it has weights and an offset, and trials or strata."""
    rng = np.random.default_rng([n, is_plain])
    x = rng.standard_normal((n, len(_EFFECTS))) + 0.5 * rng.standard_normal((n, 1))
    weights, offset = rng.uniform(0.5, 3, n), rng.normal(0, 0.3, n)
    trials, strata = rng.integers(1, 9, n).astype(float), rng.integers(3, size=n).astype(float)
    event = np.ones(n)
    if is_plain:
        weights, offset, trials, strata = np.ones(n), np.zeros(n), np.ones(n), np.zeros(n)
    mean = np.exp(x @ _EFFECTS + offset + 0.7)
    if kind in ("efron", "breslow"):
        y, event = np.ceil(20 * rng.exponential(1 / mean)), (rng.random(n) < 0.7).astype(float)
    elif kind in ("logit", "probit", "cloglog"):
        y = rng.binomial(trials.astype(int), mean / (1 + mean)) * 1.0
    else:
        amounts = mean * rng.gamma(2.0, size=n)
        y = amounts if kind == "gamma" else rng.poisson(amounts) * 1.0
    return x, Response(kind, y, weights, offset, trials, 2.5, event, strata)


def _moments(response: Response, eta: Any, trials: float) -> tuple[Any, Any, Any]:
    """The mean of one row, its derivative, and the variance."""
    mean = mpmath.exp(eta)
    if not response.is_binomial:
        excess = {"poisson": 0, "gamma": mean - 1}.get(response.kind, mean / response.theta)
        return mean, mean, mean * (1 + excess)
    if response.kind == "logit":
        chance, density = mean / (1 + mean), mean / (1 + mean) ** 2
    elif response.kind == "probit":
        chance, density = mpmath.ncdf(eta), mpmath.npdf(eta)
    else:
        chance, density = -mpmath.expm1(-mean), mpmath.exp(eta - mean)
    return trials * chance, trials * density, trials * chance * (1 - chance)


def _log_density(response: Response, y: Any, mean: Any, trials: float, shape: Any) -> Any:
    """`shape` serves the gamma family."""
    log, log_gamma, theta = mpmath.log, mpmath.loggamma, mpmath.mpf(response.theta)
    if response.kind == "gamma":
        return shape * (log(shape * y / mean) - y / mean) - log(y) - log_gamma(shape)
    if response.is_binomial:
        chance = mean / trials
        return log(mpmath.binomial(trials, y) * chance**y * (1 - chance) ** (trials - y))
    if response.kind == "poisson":
        return log(mean**y) - mean - log_gamma(y + 1)
    share = theta / (theta + mean)
    return log(mpmath.binomial(y + theta - 1, y) * share**theta * (1 - share) ** y)


def _rowwise(response: Response, x: Any, eta: Any) -> tuple[Any, Any, Any]:
    """The scores, the expected information, and each row's moments."""
    moments = np.array([_moments(response, *row) for row in zip(eta, response.trials, strict=True)])
    (means, slopes, variances), weights = moments.T, _exact(response.weights)
    information = x.T @ (x * (weights * slopes**2 / variances)[:, None])
    return (weights * (response.y - means) * slopes / variances) @ x, information, moments


def _partial(response: Response, x: Any, eta: Any) -> tuple[Any, Any, Any]:
    """The scores, the information, and the partial log-likelihood."""
    weights, ones = _exact(response.weights), np.column_stack([x, _exact(np.ones(len(x)))])
    # Each row's risk times the products of its columns and 1.
    terms = (weights * _exp(eta))[:, None, None] * ones[:, :, None] * ones[:, None, :]
    events = weights * response.event
    scores, information, value = events @ x, 0, events @ eta
    for stratum in np.unique(response.strata):
        total = 0
        for time in np.unique(response.y[response.strata == stratum])[::-1]:
            now = (response.strata == stratum) & (response.y == time)
            total, tied = total + terms[now].sum(axis=0), now & (response.event == 1)
            for gone in range(count := int(tied.sum())):
                share = mpmath.mpf(gone * (response.kind == "efron")) / count
                sums, power = total - terms[tied].sum(axis=0) * share, weights[tied].sum() / count
                means = sums[-1, :-1] / sums[-1, -1]
                scores, value = scores - means * power, value - power * mpmath.log(sums[-1, -1])
                information += (sums[:-1, :-1] / sums[-1, -1] - np.outer(means, means)) * power
    return scores, information, value


def _likelihood(response: Response, means: Any) -> tuple[Any, Any]:
    """The deviance, and the log-likelihood at the best dispersion."""
    y, weights = _exact(response.y), _exact(response.weights)

    def total(means: Any, precision: Any = 1) -> Any:
        rows = zip(y, means, response.trials, weights * precision, strict=True)
        parts = np.array([_log_density(response, *row) for row in rows])
        return parts.sum() if response.kind == "gamma" else parts @ weights

    deviance = 2 * (total(y) - total(means))
    if response.kind != "gamma":
        return deviance, total(means)

    def score(precision: Any) -> Any:
        rests = [mpmath.log(shape) - mpmath.digamma(shape) for shape in weights * precision]
        return weights @ rests - deviance / 2

    return deviance, total(means, mpmath.findroot(score, len(y) / deviance, tol=_CONVERGED))


def reference(x: Array, response: Response, start: Array) -> list[Sequence[Any]]:
    """The true values of `_FIGURES`. The intercept comes first."""
    design = _exact(x if response.is_cox else np.column_stack([np.ones(len(x)), x]))
    coef, derivatives = _exact(start), _partial if response.is_cox else _rowwise
    for _ in range(_MOST_STEPS):
        scores, information, rest = derivatives(response, design, design @ coef + response.offset)
        inverse = np.array(mpmath.inverse(mpmath.matrix(information.tolist())).tolist())
        if max(abs(step := inverse @ scores)) < _CONVERGED:
            break
        coef = coef + step
    else:
        raise ArithmeticError("The reference has not converged.")
    dispersion = 1
    if response.is_cox:
        deviance, value, fitted = -2 * rest, rest, _exp(design @ coef + response.offset)
    else:
        means, _, variances = rest.T
        deviance, value = _likelihood(response, means)
        fitted = means / response.trials if response.is_binomial else means
        if response.kind == "gamma":
            dispersion = (response.y - means) ** 2 / variances @ response.weights
            dispersion /= len(x) - len(coef)
    errors = [mpmath.sqrt(dispersion * variance) for variance in inverse.diagonal()]
    return [[deviance], [value], coef, errors, fitted]


def measure(x: Array, response: Response) -> list[float]:
    """The lowest digits of each of `_FIGURES`, in the model with every column."""
    options = family_options(response) | {"weights": response.weights, "min_size": x.shape[1]}
    model = ss.best_subsets(x, response.y, **options).models[0]
    table, digits = model.table(), []
    found: list[Any] = [[model.deviance], [model.log_likelihood], table["coef"]]
    found += [table["standard_error"], model.fitted_values]
    with mpmath.workdps(_DIGITS):
        truths = reference(x, response, table["coef"])
        for values, exact in zip(found, truths, strict=True):
            error = max(abs(float(a) / b - 1) for a, b in zip(values, exact, strict=True))
            digits.append(min(_CAP, float(-mpmath.log10(error))))
    return digits


def run(options: Options) -> Report:
    rows, records, failures = [], [], []
    for kind in KINDS:
        sets = [data_set(kind, 60, is_plain=is_plain) for is_plain in (True, False)]
        if not options.quick:
            sets += [data_set(kind, 500, is_plain=is_plain) for is_plain in (True, False)]
        digits = np.min([measure(*data) for data in sets], axis=0).tolist()
        rows.append([kind, *(f"{value:.1f}" for value in digits)])
        records.append({"family": kind, **dict(zip(_FIGURES, digits, strict=True))})
        failures += [
            f"{kind} has {value:.1f} digits in its {name}; the floor is {FLOOR}."
            for name, value in zip(_FIGURES, digits, strict=True)
            if not value >= FLOOR
        ]
    title = "Lowest accurate digits of the models of each family"
    return Report(f"{title}\n\n{format_table(['', *_FIGURES], rows)}", records, failures)
