"""Rankings of one dataset, by any method. Requests share its Gram matrix and its census."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rpc_cli.arrays import Floats, Index, Strings, slices, without
from rpc_cli.dataset.census import Census
from rpc_cli.dataset.dataset import Dataset, Responses
from rpc_cli.dataset.design import project_out
from rpc_cli.errors import DataError
from rpc_cli.phrases import counted
from rpc_cli.runtime.context import EFFICIENT, Runtime
from rpc_cli.screening import ebic
from rpc_cli.screening.form import Form
from rpc_cli.screening.gram import compute_gram
from rpc_cli.screening.greedy import Greedy
from rpc_cli.screening.ranking import Lists, Ranking, Top, union
from rpc_cli.screening.scorers import Correlation
from rpc_cli.screening.sizes import fixed_lambda, list_length
from rpc_cli.screening.sweep import ENTRY_BYTES, sweep
from rpc_cli.screening.tall import TallForm
from rpc_cli.screening.wide import WideForm
from rpc_cli.settings.screen import Request

if TYPE_CHECKING:
    from rpc_cli.screening.gram_file import SavedGram

MAX_BATCH = 512  # lists in one pass
AUTO_SAMPLE = 200  # responses that choose the one λ of --all-responses


class Screener:
    def __init__(
        self, dataset: Dataset, runtime: Runtime, uses_gram: bool, saved: "SavedGram | None" = None
    ) -> None:
        """Make the first pass: for the Gram matrix if any request will use it, else a survey."""
        variables, self._runtime, self._saved = dataset.variables, runtime, saved
        gram = saved.gram if saved else compute_gram(variables, runtime) if uses_gram else None
        census = gram.census if gram else variables.survey(runtime)
        census.report(variables.n, variables.missing, runtime.observer)
        census.report_gaps(variables.n, variables.missing, runtime.observer)
        self._variables = variables.usable(census)
        self._dataset = replace(dataset, variables=self._variables)
        self._candidates = without(self._variables.index, dataset.covariate_variables)
        if len(self._candidates) <= (dataset.responses.is_variable.any() or not dataset.order):
            raise DataError(
                "no variable is left to rank, once the response, covariates, constant variables "
                "and those with gaps are set aside; check --samples-in, --missing and the filters"
            )
        self._form: Form | None = None
        if gram and gram.of_samples(variables.n):
            # A saved census is on trial: pass 2 must then see every variable for itself.
            self._form = WideForm(gram.matrix, dataset if saved else self._dataset, runtime)
        elif gram:
            if saved:  # this form has no second pass that could check
                saved.verify(variables.survey(runtime))
            self._form = TallForm(gram.matrix, self._dataset, runtime)

    def rankings(self, request: Request) -> Iterator[list[Ranking]]:
        """The rankings of each of the dataset's responses."""
        responses = self._dataset.responses
        lambdas = self._lambdas(request, responses)
        for batch in self._batches(request, len(responses)):
            yield from self._rank(request, responses.take(batch), lambdas[batch])

    def rankings_of_all(self, request: Request, names: Strings) -> Iterator[list[Ranking]]:
        """The rankings of every variable in turn, a batch at a time."""
        index = self._candidates
        spaced = np.unique(np.linspace(0, len(index) - 1, AUTO_SAMPLE).round().astype(int))
        picks = np.sort(self._lambdas(request, self._as_responses(index[spaced], names)), axis=0)
        median = picks[(len(picks) - 1) // 2]
        with self._runtime.observer.stage("Responses", len(index)) as advance:
            for batch in self._batches(request, len(index)):
                responses = self._as_responses(index[batch], names)
                if len(responses):
                    yield from self._rank(request, responses, np.tile(median, (len(responses), 1)))
                advance(len(batch))

    @cached_property
    def _greedy(self) -> Greedy:
        return Greedy(self._dataset, self._runtime)

    def _counts(self, responses: Responses) -> Index:
        """p for each response: the variables that it is screened against."""
        return len(self._candidates) - responses.is_variable.astype(np.intp)

    def _as_responses(self, index: Index, names: Strings) -> Responses:
        variables, observer = self._variables.subset(index), self._runtime.observer
        self._runtime.memory.require(40 * variables.n * len(index), "a batch of responses")
        chunk = variables.chunk(slice(None))
        values = project_out(self._dataset.design.basis, chunk.standardise())
        responses = Responses(names[index].tolist(), values, 1 / chunk.scale, index)
        for name in np.compress(responses.explained, responses.names):
            observer.warn(f"skipped the response {name}, which the covariates explain")
        return responses.take(np.flatnonzero(~responses.explained))

    def _lambdas(self, request: Request, responses: Responses) -> Floats:
        """responses × the request's λ."""
        n, counts = self._variables.n, self._counts(responses)
        lambdas = np.empty((len(responses), len(request.lambdas)))
        for p in set(counts.tolist()):
            alike = np.flatnonzero(counts == p)
            for column, text in enumerate(request.lambdas):
                if self._form and text == "auto":
                    lambdas[alike, column] = self._form.auto_lambdas(responses.take(alike), p)
                else:
                    lambdas[alike, column] = fixed_lambda(
                        text, request, n, p, self._runtime.observer
                    )
        return lambdas

    def _batches(self, request: Request, count: int) -> Iterator[Index]:
        n, p = self._variables.n, len(self._candidates)
        # A list has its leaders, and a few vectors as long as a response, a fit or a chunk.
        leaders = ENTRY_BYTES * list_length(request, self._dataset.design, p)
        list_bytes = leaders + 64 * (n + min(n, p) + EFFICIENT)
        lists = min(MAX_BATCH, self._runtime.memory.spare() // 4 // list_bytes)
        for span in slices(count, max(1, lists // len(request.lambdas))):
            yield np.arange(span.start, span.stop)

    def _rank(
        self, request: Request, responses: Responses, lambdas: Floats
    ) -> Iterator[list[Ranking]]:
        each = lambdas.shape[1]
        repeated = responses.take(np.repeat(np.arange(len(responses)), each))
        counts = self._counts(repeated).tolist()
        lengths = {p: list_length(request, self._dataset.design, p) for p in set(counts)}
        lists = Lists(repeated, lambdas.ravel(), np.array([lengths[p] for p in counts]))
        rankings = [
            self._ranking(request, lists, number, top, counts[number])
            for number, top in enumerate(self._tops(request, lists))
        ]
        if request.k == "ebic":
            rankings = ebic.cut(rankings, repeated, self._dataset, self._runtime)
        for span in slices(len(rankings), each):
            yield [union(rankings[span])] if request.union else rankings[span]

    def _ranking(self, request: Request, lists: Lists, number: int, top: Top, p: int) -> Ranking:
        count = len(top.index)
        if count < lists.lengths[number]:
            self._runtime.observer.note(
                f"FR stopped after {counted(count, 'step')}: more would only fit rounding noise"
            )
        lambda_ = float(lists.lambdas[number]) if request.has_lambda else math.nan
        return Ranking(
            lists.responses.names[number],
            request.method,
            (lambda_,) if request.has_lambda else (),
            self._variables.n,
            p,
            top,
            np.arange(1, count + 1),
            np.full(count, lambda_),
        )

    def _tops(self, request: Request, lists: Lists) -> list[Top]:
        if request.method == "sis":
            scorer = Correlation(lists.responses.values, self._dataset.design.basis)
            return sweep(self._dataset, lists, scorer, self._runtime)[0]
        if not request.uses_gram:
            return self._greedy.rank(request.method, lists)
        assert self._form
        tops = self._form.rank(request.method, lists)
        if self._saved and self._form.seen:
            self._saved.verify(Census.side_by_side(self._form.seen))
        return tops
