"""What the methods are asked for, and what they give back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, to_ten_digits
from rpc_cli.dataset.dataset import Responses


@dataclass(frozen=True)
class Lists:
    """The lists to make in one go. Each has a response, a λ and a length."""

    responses: Responses
    lambdas: Floats
    lengths: Index

    def __len__(self) -> int:
        return len(self.lengths)

    def take(self, chosen: Index) -> "Lists":
        return Lists(self.responses.take(chosen), self.lambdas[chosen], self.lengths[chosen])


@dataclass(frozen=True)
class Top:
    """The best variables of one list, in order."""

    index: Index
    score: Floats
    correlation: Floats

    def take(self, chosen: Index | Mask | slice) -> "Top":
        return Top(self.index[chosen], self.score[chosen], self.correlation[chosen])

    def best(self, count: int) -> "Top":
        """Order by the size of the score as it is printed, and then by place in the file."""
        return self.take(np.lexsort((self.index, -to_ten_digits(np.abs(self.score))))[:count])

    @classmethod
    def joined(cls, tops: Sequence["Top"]) -> "Top":
        return cls(
            np.concatenate([top.index for top in tops]),
            np.concatenate([top.score for top in tops]),
            np.concatenate([top.correlation for top in tops]),
        )


@dataclass(frozen=True)
class Ranking:
    """One block of the output."""

    response: str
    method: str
    lambdas: tuple[float, ...]  # none for SIS and FR, and several for a union
    samples: int
    variables: int
    top: Top
    rank: Index
    row_lambda: Floats  # the λ that gave each row, or NaN
    ebic: Floats | None = None  # for sizes 0, 1, …, where it chose the length

    def head(self, count: int) -> "Ranking":
        rows = slice(count)
        top, rank, row_lambda = self.top.take(rows), self.rank[rows], self.row_lambda[rows]
        return replace(self, top=top, rank=rank, row_lambda=row_lambda)


def union(rankings: Sequence[Ranking]) -> Ranking:
    """Each variable once, at its best rank; the earlier λ wins a tie."""
    top = Top.joined([ranking.top for ranking in rankings])
    rank = np.concatenate([ranking.rank for ranking in rankings])
    by_rank = np.argsort(rank, kind="stable")
    kept = by_rank[np.sort(np.unique(top.index[by_rank], return_index=True)[1])]
    return replace(
        rankings[0],
        lambdas=tuple(value for ranking in rankings for value in ranking.lambdas),
        top=top.take(kept),
        rank=rank[kept],
        row_lambda=np.concatenate([ranking.row_lambda for ranking in rankings])[kept],
        ebic=None,
    )
