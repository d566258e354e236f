"""Screening a cohort: each dataset in turn, with the rankings in the order that was asked for."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from rpc_cli.dataset.cohort import Cohort
from rpc_cli.dataset.dataset import Dataset
from rpc_cli.runtime.context import Runtime
from rpc_cli.screening.gram import gram_bytes
from rpc_cli.screening.ranking import Ranking
from rpc_cli.screening.screener import Screener
from rpc_cli.settings.screen import Request


def memory_need(request: Request) -> Callable[[int, int], int]:
    """The memory that a request takes for n and p, besides chunks, which shrink to fit."""
    return gram_bytes if request.uses_gram else lambda _n, _p: 0


def screen_cohort(cohort: Cohort, request: Request, runtime: Runtime) -> Iterator[Ranking]:
    """A cohort with no response has every variable as one."""
    waiting: dict[int, list[Ranking]] = {}
    due = 0
    for dataset in cohort.datasets(runtime):
        screener = open_screener(cohort, dataset, request, runtime)
        if not cohort.responses:
            for rankings in screener.rankings_of_all(request, cohort.variable_axis.names):
                yield from rankings
            return
        for number, rankings in zip(dataset.order, screener.rankings(request), strict=True):
            waiting[number] = rankings
            while due in waiting:
                yield from waiting.pop(due)
                due += 1


def open_screener(cohort: Cohort, dataset: Dataset, request: Request, runtime: Runtime) -> Screener:
    if not request.gram:
        return Screener(dataset, runtime, request.uses_gram)
    from rpc_cli.screening.gram_file import SavedGram, identity

    variables = replace(dataset.variables, checksummed=True)
    saved = SavedGram.read(request.gram, variables, identity(cohort, variables), runtime)
    return Screener(replace(dataset, variables=variables), runtime, request.uses_gram, saved)
