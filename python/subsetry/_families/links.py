"""The links from a linear predictor `eta` to a mean."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from subsetry._common.types import Array


class BinaryLink(NamedTuple):
    """Each part is accurate in both tails."""

    #: The probability of success, and of failure.
    chances: Callable[[Array], tuple[Array, Array]]
    #: The derivative of the first.
    density: Callable[[Array], Array]
    #: The logarithm of the expected information about `eta` in one trial.
    log_information: Callable[[Array], Array]


def _logistic(eta: Array) -> tuple[Array, Array]:
    from scipy.special import expit

    return expit(eta), expit(-eta)


def _normal(eta: Array) -> tuple[Array, Array]:
    from scipy.special import ndtr

    return ndtr(eta), ndtr(-eta)


def _normal_information(eta: Array) -> Array:
    from scipy.special import log_ndtr

    return np.asarray(-eta * eta - np.log(2 * np.pi) - log_ndtr(eta) - log_ndtr(-eta))


def _extreme(eta: Array) -> tuple[Array, Array]:
    hazard = mean_of_log(eta)
    return -np.expm1(-hazard), np.exp(-hazard)


def _extreme_information(eta: Array) -> Array:
    from scipy.special import exprel

    hazard = np.exp(np.minimum(eta, 500.0))
    return np.asarray(eta - hazard - np.log(exprel(-hazard)))


def mean_of_log(eta: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(eta)


BINARY_LINKS = {
    "logit": BinaryLink(
        _logistic,
        lambda eta: np.multiply(*_logistic(eta)),
        lambda eta: -np.logaddexp(0, eta) - np.logaddexp(0, -eta),
    ),
    "probit": BinaryLink(
        _normal, lambda eta: np.exp(-eta * eta / 2) / np.sqrt(2 * np.pi), _normal_information
    ),
    "cloglog": BinaryLink(
        _extreme, lambda eta: np.exp(eta - mean_of_log(eta)), _extreme_information
    ),
}


def mean(link: str, eta: Array) -> Array:
    """A probability, a mean, or for Cox a relative hazard."""
    return BINARY_LINKS[link].chances(eta)[0] if link in BINARY_LINKS else mean_of_log(eta)


def slope(link: str, eta: Array) -> Array:
    """The derivative of `mean`."""
    return BINARY_LINKS[link].density(eta) if link in BINARY_LINKS else mean_of_log(eta)
