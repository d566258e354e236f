"""What the first pass gives every method: the eligible variables and their Gram matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rpc_cli.arrays import Floats, Index, Mask
from rpc_cli.dataset.dataset import Dataset, nothing_to_rank
from rpc_cli.dataset.design import Projection
from rpc_cli.dataset.variables import Variables
from rpc_cli.options.data import Precision
from rpc_cli.ridge.forms import Form, TallForm, WideForm
from rpc_cli.ridge.gram import Gram, compute_gram
from rpc_cli.ridge.linalg import Spectrum, subtract_product
from rpc_cli.ridge.precision import WideAudit, audit_tall
from rpc_cli.ridge.topk import Scored, Scorer, Scoring, Screens, score_pass
from rpc_cli.runtime.runtime import Runtime, least_pass_bytes

HELD_FRACTION = 0.7  # of the spare memory, for holding the matrix
FEW_VECTORS = 4  # a matrix product first copies the matrix, which costs as much as this many


class Products:
    """Products with all of X, which is held in memory while it fits and otherwise streamed."""

    def __init__(self, eligible: Variables, runtime: Runtime) -> None:
        self._eligible, self._runtime = eligible, runtime
        self._held: Floats | None = None  # variables × samples
        self._has_tried_to_hold = False

    def columns(self, places: list[int]) -> Floats:
        """Return the variables at these positions, standardised, as variables × samples."""
        if self._held is not None:
            return self._held[places]
        return self._eligible.columns(self._eligible.index[places]).T

    def of(self, vectors: Floats) -> Floats:
        """Return v'X for each row v: vectors × eligible variables."""
        if self._held is None:
            return self._eligible.products(vectors.T, self._runtime).T
        if len(vectors) <= FEW_VECTORS:
            return np.array([self._held @ vector for vector in vectors])
        return vectors @ self._held.T

    def hold_if_it_fits(self) -> None:
        if self._has_tried_to_hold:
            return
        self._has_tried_to_hold, runtime = True, self._runtime
        eligible = self._eligible = self._eligible.ready_for_chunks(runtime)
        size = 8 * eligible.n * len(eligible)
        room = runtime.memory.spare() - least_pass_bytes(eligible.bytes_per_variable)
        if not runtime.cluster and size < HELD_FRACTION * room:
            self._held = self._load()
            runtime.memory.on_shortage(self._release)

    def _load(self) -> Floats:
        eligible = self._eligible
        held = np.empty((len(eligible), eligible.n))
        held.fill(0)  # untouched pages would not count against the plan

        def load_chunk(span: slice) -> None:
            held[span] = eligible.chunk(span).standardise().T

        plan = eligible.chunk_plan(self._runtime)
        self._runtime.map_reduce("Loading", load_chunk, lambda *_: None, plan)
        return held

    def _release(self) -> None:
        self._held = None


@dataclass(frozen=True, eq=False)
class ScreenContext:
    eligible: Variables  # the only variables that a method ever sees
    projection: Projection
    runtime: Runtime
    products: Products
    gram_form: WideForm | TallForm | None
    is_rounded: bool = False  # the Gram matrix is of single precision, so its use needs an audit
    rankable: Mask | None = None  # as in the cohort

    @classmethod
    def of(
        cls,
        eligible: Variables,
        projection: Projection,
        runtime: Runtime,
        form: WideForm | TallForm | None = None,
    ) -> "ScreenContext":
        return cls(eligible, projection, runtime, Products(eligible, runtime), form)

    @property
    def form(self) -> WideForm | TallForm:
        assert self.gram_form, "the method must say that it uses the Gram matrix"
        return self.gram_form

    @cached_property
    def ranked(self) -> Index:
        """The positions of the eligible variables that --rank-only allows."""
        index = self.eligible.index
        return index if self.rankable is None else index[self.rankable[index]]

    def score_pass(self, screens: Screens, scorer: Scorer) -> list[Scored]:
        (lists,) = self.score_pass_together([Scoring(screens, scorer, self.projection)])
        return lists

    def score_pass_together(self, scorings: Sequence[Scoring]) -> list[list[Scored]]:
        """Make several scorings in one pass, which also audits the first in single precision."""
        if not self.is_rounded:
            no_weights = np.empty((self.eligible.n, 0))
            return score_pass(self.eligible, scorings, no_weights, self.runtime)[0]
        assert isinstance(self.form, WideForm)
        screens = scorings[0].screens
        solve = partial(self.form.solve, lambdas=screens.lambdas)
        audit = WideAudit.of(self.form, self.eligible, screens, solve)
        lists, product = score_pass(self.eligible, scorings, audit.weights, self.runtime)
        return [_with_digits(lists[0], audit.conclude(product, lists[0])), *lists[1:]]

    def audited(
        self,
        lists: list[Scored],
        screens: Screens,
        solver: Form | Spectrum,
        are_tests: bool = False,
    ) -> list[Scored]:
        """Add the digits that single precision kept, to lists that came from no scoring pass."""
        if not self.is_rounded:
            return lists
        return _with_digits(lists, self.digits(screens, solver, lists if are_tests else ()))

    def digits(
        self, screens: Screens, solver: Form | Spectrum, tests: Sequence[Scored] = ()
    ) -> list[int]:
        """Return the digits that a Gram matrix in single precision leaves to each screen."""
        solve = partial(solver.solve, lambdas=screens.lambdas)
        if isinstance(self.form, TallForm):
            return audit_tall(self.form, screens, solve, are_tests=bool(tests))
        return WideAudit.of(self.form, self.eligible, screens, solve).make_own_pass(tests)


def _with_digits(lists: list[Scored], digits: list[int]) -> list[Scored]:
    return [replace(rows, digits=count) for rows, count in zip(lists, digits, strict=True)]


def first_pass(
    dataset: Dataset, uses_gram: bool, runtime: Runtime, precision: Precision = "double"
) -> ScreenContext:
    """Compute the Gram matrix if it is used, and otherwise only the means and variances."""
    if uses_gram:
        gram = compute_gram(dataset.variables, runtime, precision)
        return replace(context_from_gram(dataset, gram, runtime), is_rounded=precision == "single")
    variables = replace(dataset.variables, known_stats=dataset.variables.compute_stats(runtime))
    eligible = variables.where(_eligible_mask(variables, dataset, runtime))
    return ScreenContext.of(eligible, dataset.preprocessor.projection, runtime)


def context_from_gram(dataset: Dataset, gram: Gram, runtime: Runtime) -> ScreenContext:
    """Make the context of a Gram matrix, from which the covariates are projected out in place."""
    variables, projection = gram.variables, dataset.preprocessor.projection
    is_eligible = _eligible_mask(variables, dataset, runtime)
    if gram.is_wide:  # its passes check the eligible variables as they read them
        variables = variables.ready_for_chunks(runtime)
        variables.where(~is_eligible).verify(runtime)
    else:
        variables.verify(runtime)
    eligible = variables.where(is_eligible)
    matrix = _gram_of_eligible(replace(gram, variables=variables), is_eligible)
    form: WideForm | TallForm
    if gram.is_wide:
        form = WideForm(matrix, projection, runtime)
    else:
        form = TallForm.from_gram(matrix, eligible, projection, runtime)
    return ScreenContext.of(eligible, projection, runtime, form)


def _eligible_mask(variables: Variables, dataset: Dataset, runtime: Runtime) -> Mask:
    """Return which variables are eligible for ranking: the usable ones that are not covariates.

    A response stays an eligible variable, for the other responses; see Screens.may_rank.
    """
    variables.report_unusable(runtime.observer)
    set_aside = np.concatenate([dataset.covariate_variables, dataset.withheld_variables])
    is_eligible = variables.usable & ~np.isin(variables.index, set_aside)
    every_variable_is_a_response = not dataset.response_places
    a_response_is_eligible = every_variable_is_a_response or len(dataset.response_variables)
    needed = 2 if a_response_is_eligible else 1
    if is_eligible.sum() < needed:
        raise nothing_to_rank()
    return is_eligible


def _gram_of_eligible(gram: Gram, is_eligible: Mask) -> Floats:
    """Remove from the Gram matrix the variables that are not eligible."""
    variables = gram.variables
    is_in_gram = variables.usable
    unwanted = variables.index[is_in_gram & ~is_eligible]
    if not len(unwanted):
        return gram.matrix
    if gram.is_wide:
        columns = variables.columns(unwanted)
        subtract_product(gram.matrix, columns, columns)
        return gram.matrix
    # Moved up within the same memory, a row at a time, since a copy may not fit.
    kept = np.flatnonzero(is_eligible[is_in_gram])
    for row, source in enumerate(kept):
        gram.matrix[row, : len(kept)] = gram.matrix[source, kept]
    return gram.matrix[: len(kept), : len(kept)]
