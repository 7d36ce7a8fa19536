"""The errors and warnings that subsetry raises.

Each error is a `SubsetryError` and also the built-in exception that fits it,
so ``except ValueError`` keeps working.
"""

import concurrent.futures as _futures
import typing as _typing

if _typing.TYPE_CHECKING:
    from subsetry._results.selection import Selection
    from subsetry.bayes import Posterior

__all__ = [
    "AccuracyWarning",
    "AverageInterrupted",
    "ConvergenceWarning",
    "DependenceError",
    "DependenceWarning",
    "DowndateError",
    "ExecutorError",
    "FileFormatError",
    "InputError",
    "InputTypeError",
    "LongSearchWarning",
    "MissingExtraError",
    "SearchInterrupted",
    "SeparationWarning",
    "SubsetryError",
    "SubsetryWarning",
    "TooLargeError",
    "VersionError",
]


class SubsetryError(Exception):
    """Base of every error that subsetry raises."""


class InputError(SubsetryError, ValueError):
    """The data or an option has a value that cannot be used."""


class InputTypeError(InputError, TypeError):
    """The data or an option has the wrong type."""


class DependenceError(InputError):
    """Columns that must be fitted together are linearly dependent."""


class DowndateError(SubsetryError, ValueError):
    """Rows could not be removed accurately. The factorization is unchanged."""


class TooLargeError(SubsetryError, MemoryError, ValueError):
    """The result would not fit in memory."""


class FileFormatError(SubsetryError, ValueError):
    """A saved file is damaged, foreign or too new. It is left as it was."""


class MissingExtraError(SubsetryError, ImportError):
    """An optional dependency is not installed."""


class VersionError(SubsetryError, RuntimeError):
    """A worker of a cluster has another version of subsetry."""


class ExecutorError(SubsetryError, RuntimeError, _futures.CancelledError):
    """An executor was shut down, lost its cluster, or cancelled a job."""


class SearchInterrupted(KeyboardInterrupt):
    """Ctrl-C stopped a search. `selection` holds the best subsets found until then."""

    def __init__(self, selection: "Selection") -> None:
        super().__init__(selection)
        self.selection = selection

    def __str__(self) -> str:
        return "The search was interrupted. This exception's .selection holds what it had found."


class AverageInterrupted(SearchInterrupted):
    """Ctrl-C stopped `bayes.average`. `posterior` is the average so far, `selection` its models."""

    def __init__(self, selection: "Selection", posterior: "Posterior") -> None:
        super().__init__(selection)
        self.args, self.posterior = (selection, posterior), posterior

    def __str__(self) -> str:
        return "The average was interrupted. This exception's .posterior holds what it had found."


class SubsetryWarning(UserWarning):
    """Base of every warning that subsetry gives."""


class AccuracyWarning(SubsetryWarning):
    """A fit has few correct digits, and the rows that could give more are gone."""


class ConvergenceWarning(SubsetryWarning):
    """Markov chains disagree or are too short to be trusted, or a fit has not converged."""


class DependenceWarning(SubsetryWarning):
    """Some columns are constant or combinations of others, or a new row breaks such a relation."""


class LongSearchWarning(SubsetryWarning):
    """A search has run for ten seconds with neither `progress` nor `time_limit`, and goes on."""


class SeparationWarning(SubsetryWarning):
    """A model predicts some rows perfectly, so that some of its coefficients are infinite."""
