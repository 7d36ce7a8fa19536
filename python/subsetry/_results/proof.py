"""What a solver has proved of its answer."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Self


class Status(Enum):
    """How much a solver has proved of its models, from the most to the least."""

    #: No admissible subset beats the models.
    OPTIMAL = auto()
    #: None beats a model by more than a factor ``1 + tolerance``.
    WITHIN_TOLERANCE = auto()
    #: An exact search that did not finish, or in which a fit failed. Only its lower bounds hold.
    STOPPED = auto()
    #: The method proves nothing, whether or not it finished.
    HEURISTIC = auto()


@dataclass(frozen=True, kw_only=True)
class Proof:
    """A solver's claim. No field has a default, so that nothing is optimal unless it says so.

    At each size the true optimum lies between `lower_bound` and the incumbent. The two meet at the
    sizes in `solved`, which is empty unless the status is `OPTIMAL`.
    """

    status: Status
    #: For each size that was searched, an objective that no admissible subset goes below.
    lower_bounds: Mapping[int, float]
    #: The sizes whose best model, or the lack of any, is itself the bound.
    solved: Collection[int]
    #: If a certificate was wanted, why each of these sizes has none. Otherwise None.
    doubts: Mapping[int, str] | None

    @classmethod
    def of_exact_search(
        cls,
        *,
        finished: bool,
        tolerance: float,
        lower_bounds: Mapping[int, float],
        solved: Collection[int],
        doubts: Mapping[int, str] | None = None,
    ) -> Self:
        """For a search that discards only by valid bounds. `solved` counts if it is optimal."""
        if finished and not tolerance:
            return cls(
                status=Status.OPTIMAL, lower_bounds=lower_bounds, solved=solved, doubts=doubts
            )
        status = Status.WITHIN_TOLERANCE if finished else Status.STOPPED
        return cls(status=status, lower_bounds=lower_bounds, solved=(), doubts=doubts)

    @classmethod
    def of_heuristic(cls, lower_bounds: Mapping[int, float]) -> Self:
        return cls(status=Status.HEURISTIC, lower_bounds=lower_bounds, solved=(), doubts=None)

    def lower_bound(self, size: int, best: float) -> float:
        """The bound at `size`, where the best objective found is `best`, or else infinity."""
        return best if size in self.solved else min(best, self.lower_bounds[size])
