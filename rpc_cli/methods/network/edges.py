"""The lists of partners, and the edges that they make: each pair once, strongest first."""

from dataclasses import dataclass

import numpy as np

from rpc_cli.arrays import Array, Floats, Index, slices, to_ten_digits
from rpc_cli.methods.network.shortlists import NOBODY

AT_ONCE = 1 << 17  # places; there may be millions, so their temporaries would be large
# A place holds a partner, a score, a correlation and a rank, and is sorted by a key.
PLACE_BYTES = 4 + 8 + 8 + 4 + 24
UNRANKED = 0


@dataclass(frozen=True, eq=False)
class PartnerLists:
    """Some variables' partners, strongest first: variables × k. A list may end in NOBODY."""

    variables: Index  # ascending positions in the matrix
    partners: Array  # positions in the matrix too
    scores: Floats
    correlations: Floats

    @classmethod
    def empty(cls, variables: Index, k: int) -> "PartnerLists":
        shape = len(variables), k
        return cls(variables, np.full(shape, NOBODY, np.int32), np.zeros(shape), np.zeros(shape))

    def spans(self) -> list[slice]:
        return list(slices(len(self.variables), AT_ONCE // self.partners.shape[1] + 1))

    def partner_ranks(self) -> Array:
        """Return the rank that each partner gives in return, or UNRANKED."""
        k, width = self.partners.shape[1], max(self.variables[-1], self.partners.max()) + 2
        # Each pair becomes one number. Sorted within the lists, those are sorted throughout.
        keys = np.empty(self.partners.shape, np.int64)
        ranks, returned = np.empty_like(self.partners), np.empty_like(self.partners)
        for span in self.spans():
            order = np.argsort(self.partners[span], axis=1)
            keys[span] = np.take_along_axis(self.partners[span], order, axis=1)
            keys[span] += self.variables[span, None] * width
            ranks[span] = order + 1
        for span in self.spans():
            wanted = self.partners[span] * np.int64(width) + self.variables[span, None]
            at = np.minimum(np.searchsorted(keys.ravel(), wanted), len(self.variables) * k - 1)
            returned[span] = np.where(keys.take(at) == wanted, ranks.take(at), UNRANKED)
        return returned


@dataclass(frozen=True, eq=False)
class Pairs:
    variable: Index
    partner: Index
    score: Floats
    correlation: Floats
    rank: Index
    partner_rank: Index


@dataclass(frozen=True, eq=False)
class Edges:
    lists: PartnerLists
    partner_ranks: Array
    order: Index  # of the places of the lists that stand for an edge

    @classmethod
    def of(cls, lists: PartnerLists) -> "Edges":
        """Give a mutual pair to the variable that ranks it higher, or else to the earlier one."""
        returned = lists.partner_ranks()
        keys, ranks = np.empty(returned.shape), np.arange(1, returned.shape[1] + 1)
        for span in lists.spans():
            partners, theirs = lists.partners[span], returned[span]
            is_first = lists.variables[span, None] < partners
            owns = (theirs == UNRANKED) | (ranks < theirs) | ((ranks == theirs) & is_first)
            sizes = to_ten_digits(np.abs(lists.scores[span]))
            keys[span] = np.where(owns & (partners != NOBODY), -sizes, np.inf)
        order = np.argsort(keys, axis=None, kind="stable")
        return cls(lists, returned, order[: np.count_nonzero(keys <= 0)])

    def __len__(self) -> int:
        return len(self.order)

    def take(self, span: slice) -> Pairs:
        lists, places = self.lists, self.order[span]
        rows, columns = np.divmod(places, lists.partners.shape[1])
        return Pairs(
            variable=lists.variables[rows],
            partner=lists.partners.take(places),
            score=lists.scores.take(places),
            correlation=lists.correlations.take(places),
            rank=columns + 1,
            partner_rank=self.partner_ranks.take(places),
        )
