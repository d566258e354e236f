"""The Gibbs sampler, and the summary of its chains as posterior inclusion probabilities."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask, to_ten_digits, unique
from rpc_cli.dataset.dataset import Observed
from rpc_cli.messages import quoted
from rpc_cli.methods.evidence import Evidence
from rpc_cli.methods.inference import HIGH_PIP
from rpc_cli.methods.refine.model import (
    EFFECT_VARIANCES,
    RANDOM_EFFECT_PVES,
    Posterior,
    RotatedProblem,
    SlotConditional,
    Target,
)
from rpc_cli.methods.summaries import Summaries
from rpc_cli.runtime.observer import Advance, Observer

FIRST_PVE_INDEX = RANDOM_EFFECT_PVES.tolist().index(0.5)
FIRST_G = 0.04
BURN_IN = 0.1  # the fraction of a chain that is dropped
PROGRESS_SWEEPS = 50

Subset = tuple[int, ...]  # the candidates in S, ascending


GROUP_CORRELATION = 0.5
LARGEST_DISAGREEMENT = 0.15
CROWDED = 0.8  # of the slots


@dataclass(frozen=True, eq=False)
class Sampling:
    """Some MCMC chains to run for one problem. Each depends on its seed alone."""

    problem: RotatedProblem
    seeds: Sequence[Sequence[int]]
    sweeps: int


@dataclass(frozen=True, eq=False)
class Chain:
    """The averages of one chain, over the sweeps after its burn-in."""

    probabilities: Floats  # of each candidate's filling a slot, summed over the slots
    coefficients: Floats  # its effects, weighted by those probabilities: the posterior mean of β
    subsets: Counter[Subset]  # how many sweeps ended with each S
    pve_counts: Index  # how many sweeps drew each λ


def run_chains(sampling: Sampling, advance: Advance) -> list[Chain]:
    posterior = Posterior(sampling.problem)
    return [_run_chain(posterior, seed, sampling.sweeps, advance) for seed in sampling.seeds]


def _run_chain(posterior: Posterior, seed: Sequence[int], sweeps: int, advance: Advance) -> Chain:
    state = State(posterior, np.random.default_rng(seed))
    probabilities, coefficients = np.zeros(posterior.size), np.zeros(posterior.size)
    subsets: Counter[Subset] = Counter()
    pve_counts = np.zeros(len(RANDOM_EFFECT_PVES), np.intp)
    dropped = int(BURN_IN * sweeps)
    for sweep in range(sweeps):
        conditionals = state.update_slots()
        state.draw_variances()
        if sweep >= dropped:
            for conditional, slots in conditionals:
                of_these_slots = slots * conditional.probabilities
                probabilities += of_these_slots
                coefficients += of_these_slots * conditional.effects
            subsets[state.subset] += 1
            pve_counts[state.pve_index] += 1
        if (sweep + 1) % PROGRESS_SWEEPS == 0:
            advance(PROGRESS_SWEEPS)
    advance(sweeps % PROGRESS_SWEEPS)
    kept = sweeps - dropped
    return Chain(probabilities / kept, coefficients / kept, subsets, pve_counts)


class State:
    """The state of a chain. It starts with every slot empty."""

    def __init__(self, posterior: Posterior, random: np.random.Generator) -> None:
        self._posterior, self._random = posterior, random
        self._slots: list[int | None] = [None] * posterior.slots
        self.subset: Subset = ()
        self.pve_index, self._g = FIRST_PVE_INDEX, FIRST_G

    def update_slots(self) -> list[tuple[SlotConditional, int]]:
        """Empty and refill each slot in turn. Return each conditional, and how many slots used it.

        A conditional depends only on what the other slots hold, so empty slots share one.
        """
        conditionals: dict[Subset, SlotConditional] = {}
        uses: dict[Subset, int] = {}
        for slot, draw in enumerate(self._random.random(len(self._slots)).tolist()):
            others = self.subset
            if self._slots[slot] is not None:
                others = tuple(j for j in others if j != self._slots[slot])
            if others not in conditionals:
                conditionals[others] = self._posterior.conditional(
                    list(others), self.pve_index, self._g
                )
                uses[others] = 0
            uses[others] += 1
            conditional = conditionals[others]
            if draw < conditional.probability_of_any:
                taken = _pick(conditional.probabilities, draw / conditional.probability_of_any)
                self._slots[slot], self.subset = taken, tuple(sorted([*others, taken]))
            else:
                self._slots[slot], self.subset = None, others
        return [(conditionals[others], uses[others]) for others in conditionals]

    def draw_variances(self) -> None:
        """Draw λ and g together, given S. Every pair has the same prior."""
        log_likelihoods = self._posterior.log_likelihoods(list(self.subset)).ravel()
        weights = np.exp(log_likelihoods - log_likelihoods.max())
        pair = _pick(weights, self._random.random())
        self.pve_index, place_of_g = divmod(pair, len(EFFECT_VARIANCES))
        self._g = float(EFFECT_VARIANCES[place_of_g])


def _pick(weights: Floats, uniform: float) -> int:
    """Sample an index in proportion to the weights, given a uniform draw from [0, 1)."""
    bounds = weights.cumsum()
    return int(bounds[:-1].searchsorted(uniform * bounds[-1], side="right"))


@dataclass(frozen=True, eq=False)
class PosteriorSummary:
    """The posterior summaries of some variables, in descending order of PIP."""

    index: Index
    pip: Floats
    effect: Floats  # on the response's scale, for one standard deviation of the variable
    fdr: Floats
    group: Index  # the rank of its group's lead variable
    group_pip: Floats

    def __len__(self) -> int:
        return len(self.index)

    @property
    def score(self) -> Floats:
        """The PIP, with the sign of the effect."""
        return np.copysign(self.pip, self.effect)

    def take(self, chosen: Mask | slice) -> "PosteriorSummary":
        return PosteriorSummary(*(getattr(self, column.name)[chosen] for column in fields(self)))


@dataclass(frozen=True, eq=False)
class Refinement:
    """The result for one response. The counts are of the candidates, before -k and --fdr."""

    response: str
    variable: int  # the response's position in the matrix, or NOT_A_VARIABLE
    observed: Observed
    p: int
    candidates: int
    high_pip_variables: int
    high_pip_groups: int
    random_effect_pve: float  # the mean of ē/(ē + λ)
    lambda_: float  # the most probable
    is_corrected: bool  # by the saddlepoint approximation
    rows: PosteriorSummary
    digits: int | None = None  # that single precision kept
    evidence: Evidence | None = None  # where a plot needs it
    summaries: Summaries | None = None  # once it is ready to be written out


def summarise_chains(
    target: Target,
    ranked: Index,
    problem: RotatedProblem,
    chains: Sequence[Chain],
    observer: Observer,
) -> Refinement:
    """Summarise the posterior of those candidates that may be `ranked`."""
    response, index = target.response, target.index
    probabilities = np.mean([chain.probabilities for chain in chains], axis=0)
    coefficients = np.mean([chain.coefficients for chain in chains], axis=0)
    subsets = sum((chain.subsets for chain in chains), Counter[Subset]())
    pve_counts = np.sum([chain.pve_counts for chain in chains], axis=0)
    _warn_if_chains_disagree(response.names[0], chains, observer)
    _warn_if_crowded(response.names[0], problem, subsets, observer)

    pip = np.minimum(probabilities, 1)
    effect = np.divide(
        coefficients, probabilities, out=np.zeros(len(index)), where=probabilities > 0
    )
    # Among those that are capped at 1, the larger effect comes first.
    order = np.lexsort((-to_ten_digits(np.abs(effect)), -to_ten_digits(pip)))
    order = order[np.isin(index[order], ranked)]
    rank = np.zeros(len(index), np.intp)
    rank[order] = np.arange(1, len(order) + 1)
    lead = _lead_variables(problem.whitened_products(int(pve_counts.argmax())), order)
    group_pip = np.maximum(_group_pips(subsets, lead), pip)
    pves = problem.mean_eigenvalue / (problem.mean_eigenvalue + problem.lambdas)
    return Refinement(
        response=response.names[0],
        variable=int(response.variable[0]),
        observed=response.observed[0],
        p=problem.p,
        candidates=len(order),
        high_pip_variables=int(np.sum(pip[order] >= HIGH_PIP)),
        high_pip_groups=int(np.sum(group_pip[unique(lead[order])] >= HIGH_PIP)),
        random_effect_pve=float(np.average(pves, weights=pve_counts)),
        lambda_=float(problem.lambdas[pve_counts.argmax()]),
        is_corrected=problem.log_weights is not None,
        rows=PosteriorSummary(
            index=index[order],
            pip=pip[order],
            effect=effect[order] * response.sd[0],
            fdr=np.cumsum(1 - pip[order]) / np.arange(1, len(order) + 1),
            group=rank[lead[order]],
            group_pip=group_pip[lead[order]],
        ),
    )


def _lead_variables(products: Floats, order: Index) -> Index:
    """Group the ranked candidates, as LD clumping does, and return each one's lead variable.

    In order of rank, a candidate with no group leads a new one. That takes every candidate without
    a group whose whitened correlation with it is at least 0.5 in size.
    """
    lengths = np.sqrt(products.diagonal())
    lead = np.arange(len(products))
    is_free = np.isin(lead, order)
    for candidate in order:
        if is_free[candidate]:
            least_product = GROUP_CORRELATION * lengths * lengths[candidate]
            members = is_free & (np.abs(products[candidate]) >= least_product) & (least_product > 0)
            lead[members] = candidate
            is_free[members] = False
            is_free[candidate] = False  # one of length 0 is not among its own members
    return lead


def _group_pips(subsets: Counter[Subset], lead: Index) -> Floats:
    """Return, at each lead variable, the fraction of sweeps in which S held any of its group."""
    sweeps = np.zeros(len(lead))
    for subset, count in subsets.items():
        sweeps[unique(lead[list(subset)])] += count
    return sweeps / subsets.total()


def _warn_if_chains_disagree(response: str, chains: Sequence[Chain], observer: Observer) -> None:
    probabilities = np.array([chain.probabilities for chain in chains])
    half = len(chains) // 2
    first = np.minimum(probabilities[:half].mean(axis=0), 1)
    second = np.minimum(probabilities[half:].mean(axis=0), 1)
    disagreement = np.abs(first - second).max()
    if disagreement > LARGEST_DISAGREEMENT:
        observer.warn(
            f"the MCMC chains for {quoted(response)} differ by {disagreement:.2f} in the PIP of a "
            "variable, so they have not converged; raise --sweeps, perhaps tenfold",
            topic="convergence",
        )


def _warn_if_crowded(
    response: str, problem: RotatedProblem, subsets: Counter[Subset], observer: Observer
) -> None:
    mean_size = sum(len(subset) * count for subset, count in subsets.items()) / subsets.total()
    if problem.slots < problem.p and mean_size > CROWDED * problem.slots:
        observer.warn(
            f"the models of {quoted(response)} hold {mean_size:.1f} variables on average, near the "
            f"limit of {problem.slots}, so some that matter may be missed; rpc select has no limit",
            topic="crowded models",
        )
