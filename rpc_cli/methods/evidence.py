"""The values behind the top of a list, as they are and as an added-variable plot shows them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rpc_cli.arrays import Floats, Index
from rpc_cli.dataset.cohort import Cohort
from rpc_cli.dataset.dataset import Observed, Responses
from rpc_cli.ridge.context import ScreenContext
from rpc_cli.ridge.forms import TallForm

SHOWN = 10  # variables
ADJUSTED = 5  # of those

# From some variables, to the residuals of each and of the response: variables × samples × 2.
Adjustment = Callable[[Index], Floats]


@dataclass(frozen=True, eq=False)
class Evidence:
    cohort: Cohort  # whose samples these are, which --subject may have merged
    index: Index
    values: Floats  # samples × variables, transformed but not imputed
    residuals: Floats | None  # for a method that adjusts

    @classmethod
    def of(
        cls, cohort: Cohort, observed: Observed, ranked: Index, adjust: Adjustment | None
    ) -> "Evidence | None":
        index = ranked[: ADJUSTED if adjust else SHOWN]
        if not len(index):
            return None
        values = cohort.variables.raw_columns(observed.samples, index)
        cohort.variables.transform.apply(values, observed.samples, index)
        return cls(cohort, index, values, adjust(index) if adjust else None)

    def of_compared(self, observed: Observed) -> tuple["Evidence", Observed]:
        """Leave out the samples of the levels that --reference does not compare."""
        if (kept := observed.compared) is None:
            return self, observed
        residuals = None if self.residuals is None else self.residuals[:, kept]
        return replace(self, values=self.values[kept], residuals=residuals), observed.of_compared()


def against_all(
    context: ScreenContext, response: Responses, lambda_: float, index: Index
) -> Floats:
    """Adjust each variable x, and the response y, by ridge regression on all the other variables.

    Up to their scale, the residuals are W⁻¹x and W⁻¹y, for a W without the columns of x and y.
    """
    form, y = context.form, response.values
    if isinstance(form, TallForm):
        return _tall_residuals(form, response, lambda_, index)
    columns = np.hstack([form.projection.apply(context.eligible.columns(index)), y])
    solved = form.solve(columns, np.full(len(index) + 1, lambda_))
    is_in_gram = np.array([[1], [response.is_variable[0]]])
    residuals = []
    for place in range(len(index)):
        pair = [place, -1]
        downdate = np.eye(2) - is_in_gram * (columns[:, pair].T @ solved[:, pair])
        residuals.append(solved[:, pair] @ np.linalg.pinv(downdate))
    return np.array(residuals)


def _tall_residuals(form: TallForm, response: Responses, lambda_: float, index: Index) -> Floats:
    """Find the residuals from XAe_j and y − Xb, whose fits each leave out only one column."""
    eligible = form.eligible

    def solve(values: Floats) -> Floats:
        return form.solve(values, np.full(values.shape[1], lambda_))

    rows, places = np.searchsorted(eligible.index, index), np.arange(len(index))
    fit = form.fit(solve, response, form.products(response))
    units = np.zeros((len(eligible), len(index)))
    units[rows, places] = 1
    inverse, b = solve(units), fit.coefficients
    if response.is_variable[0]:  # take its column out of A, whose entries with it are −b A_jj
        inverse -= fit.response_inverse * b * b[rows].T
        inverse[eligible.index == response.variable[0]] = 0
    inverse /= inverse[rows, places]
    fitted = form.projection.apply(eligible.combinations(np.hstack([inverse, b]), form.runtime))
    x = fitted[:, :-1]
    y = response.values - fitted[:, -1:] + x * b[rows].T
    return np.stack([x.T, y.T], axis=2)


def against_earlier(
    context: ScreenContext, response: Responses, lambda_: float, index: Index
) -> Floats:
    """Adjust each variable, and the response, for those that a forward path took before it."""
    columns, residuals = context.projection.apply(context.eligible.columns(index)), []
    for place in range(len(index)):
        earlier, pair = columns[:, :place], np.column_stack([columns[:, place], response.values])
        inner = earlier.T @ earlier + lambda_ * np.eye(place)
        residuals.append(pair - earlier @ np.linalg.solve(inner, earlier.T @ pair))
    return np.array(residuals)
