"""How many digits a Gram matrix in single precision leaves to the scores.

A solve with the rounded matrix M gives v for the target t. The data itself then gives the
residual r = t − Mv that the exact matrix leaves, at O(n) a column, and so the correction M⁻¹r.
Scores also divide by what the fit leaves of the response, which is off by v'r.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rpc_cli.arrays import Floats, Mask, column_dots, column_squares
from rpc_cli.dataset.variables import Variables
from rpc_cli.ridge.forms import TallForm, WideForm, response_remainder
from rpc_cli.ridge.linalg import gram_product, is_positive_definite
from rpc_cli.ridge.topk import Scored, Screens

Solve = Callable[[Floats], Floats]  # multiplies each screen's column by M⁻¹, at that screen's λ

MAX_DIGITS = 7
EPSILON = float(np.finfo(np.float32).eps)
# These are fractions of the mean eigenvalue.
LOST_PENALTY = 10 * EPSILON  # a λ below this is lost in the rounding
LOST_EIGENVALUE = 100 * EPSILON  # an eigenvalue below this may be 0 in the exact matrix
SAFE_PENALTY = 0.01  # a λ above this leaves five digits to 1 − h
LEADING_COUNT = 10
LEADING_FRACTION = 0.03  # of the largest coefficient; smaller ones always have fewer digits
LABEL = "Checking digits"


@dataclass(frozen=True, eq=False)
class WideAudit:
    """The audit of w = W⁻¹y. It needs only XX'w of the data, so it can share another pass."""

    form: WideForm
    eligible: Variables
    screens: Screens
    solve: Solve
    weights: Floats  # w, samples × screens

    @classmethod
    def of(cls, form: WideForm, eligible: Variables, screens: Screens, solve: Solve) -> "WideAudit":
        # Rounding leaves a trace of the covariates in w, which a small λ would magnify.
        weights = form.projection.apply(solve(screens.responses.values))
        return cls(form, eligible, screens, solve, weights)

    def make_own_pass(self, lists: Sequence[Scored]) -> list[int]:
        eligible, runtime = self.eligible, self.form.runtime
        plan = eligible.chunk_plan(
            runtime, variable_bytes=3 * 8 * len(self.screens), worker_bytes=3 * self.weights.nbytes
        )
        step = partial(_span_product, eligible, self.weights)
        return self.conclude(runtime.map_reduce(LABEL, step, operator.iadd, plan), lists)

    def conclude(self, product: Floats, lists: Sequence[Scored]) -> list[int]:
        """Return each screen's digits, given XX'w. The error of w is sqrt(r'W⁻¹r / y'w)."""
        responses, w = self.screens.responses, self.weights
        y = responses.values
        residual = self.form.projection.apply(y - product - self.screens.lambdas * w)
        quadratic = column_dots(y, w)
        of_weights = np.sqrt(np.abs(column_dots(residual, self.solve(residual)) / quadratic))
        remainder = quadratic * response_remainder(quadratic, responses)
        errors = np.maximum(of_weights, np.abs(column_dots(w, residual) / remainder))
        if lists and self._may_lose_a_leverage(SAFE_PENALTY).any():
            errors = np.maximum(errors, self._leverage_errors(lists, quadratic))
        errors[self._may_lose_a_leverage(LOST_PENALTY)] = 1
        return _digits(errors)

    def _leverage_errors(self, lists: Sequence[Scored], quadratic: Floats) -> Floats:
        """Estimate a top score's error from its leverage h, which is off by about ε ē ‖W⁻¹x‖²."""
        form, errors = self.form, []
        for place in range(min(LEADING_COUNT, max(map(len, lists)))):
            index = np.array([rows.index[min(place, len(rows) - 1)] for rows in lists])
            x = form.projection.apply(self.eligible.columns(index))
            solved = self.solve(x)
            z_squared = column_dots(x, self.weights) ** 2 / quadratic
            divisor = z_squared + np.abs(1 - column_dots(x, solved))
            errors.append(EPSILON * form.mean_eigenvalue * column_squares(solved) / divisor)
        return np.where(self.screens.lambdas > 0, np.max(errors, axis=0), 0)

    def _may_lose_a_leverage(self, fraction: float) -> Mask:
        """Return the screens whose λ is below that fraction of ē while h may be near 1.

        Where a column alone tells two samples apart, only λ keeps its leverage below 1.
        """
        lambdas = self.screens.lambdas
        is_lost = (lambdas > 0) & (lambdas < fraction * self.form.mean_eigenvalue)
        if is_lost.any():
            is_lost[is_lost] = self.form.max_leverage(lambdas[is_lost]) == 1
        return is_lost


def audit_tall(form: TallForm, screens: Screens, solve: Solve, are_tests: bool) -> list[int]:
    """Return each screen's digits, from the coefficients' residual X'Q(y − Xb) − λb."""
    responses, basis = screens.responses, form.projection.covariate_basis
    fit = form.fit(solve, responses, form.products(responses))
    b = fit.coefficients
    result_bytes = 8 * len(b) * (len(screens) + basis.shape[1])
    plan = form.eligible.block_plan(form.runtime, worker_bytes=3 * result_bytes)
    step = partial(_block_residuals, form.eligible, responses.values, b, basis)
    sums = form.runtime.map_reduce(LABEL, step, operator.iadd, plan)
    unadjusted, explained = np.hsplit(sums, [len(screens)])
    residual = unadjusted + explained @ (explained.T @ b) - screens.lambdas * b
    is_own_row = ~screens.others(form.eligible.index).T
    residual[is_own_row] = 0
    correction = solve(residual)
    correction += b * correction.sum(axis=0, where=is_own_row)  # as if that row were not in M
    of_remainder = np.abs(column_dots(b, residual)) / fit.residual
    errors = np.maximum(_leading_errors(correction, b), of_remainder)
    n = form.eligible.n
    if are_tests:  # a test divides by what the covariates leave of x, however small b is
        errors = np.maximum(errors, EPSILON * n / 2 / max(form.matrix.diagonal().min(), EPSILON))
    errors[_may_hide_a_dependence(form, screens.lambdas)] = 1
    return _digits(errors)


def _may_hide_a_dependence(form: TallForm, lambdas: Floats) -> Mask:
    """Return the screens in which rounding decides how collinear variables divide a coefficient.

    Any way of sharing it fits as well, so no residual shows that.
    """
    n = form.eligible.n
    is_lost = lambdas < LOST_PENALTY * n
    if is_lost.any():
        form.require_room_to_factor()
        is_lost &= not is_positive_definite(form.matrix, -LOST_EIGENVALUE * n)
    return is_lost


def _span_product(eligible: Variables, weights: Floats, span: slice) -> Floats:
    chunk = eligible.chunk(span)
    return gram_product(chunk.centred, chunk.scale, weights)


def _block_residuals(
    eligible: Variables, y: Floats, coefficients: Floats, basis: Floats, span: slice
) -> Floats:
    """Return a block's part of X'(y − Xb), and beside it of X'B."""
    residuals = y[span] - eligible.block(span).combinations(eligible.stats, coefficients)
    return eligible.block(span).products(eligible.stats, np.hstack([residuals, basis[span]]))


def _leading_errors(correction: Floats, coefficients: Floats) -> Floats:
    """Return each screen's largest relative correction to its largest coefficients."""
    sizes = np.abs(coefficients)
    largest = np.sort(sizes, axis=0)[-LEADING_COUNT:]
    is_leading = sizes >= np.maximum(largest[0], LEADING_FRACTION * largest[-1])
    errors = np.abs(correction) / np.maximum(sizes, np.finfo(float).tiny ** 0.5)
    return errors.max(axis=0, where=is_leading, initial=0)


def _digits(errors: Floats) -> list[int]:
    """Return the correct digits that each relative error leaves."""
    errors = np.clip(np.nan_to_num(errors, nan=1), 10.0**-MAX_DIGITS, 1)
    return (-np.log10(errors)).astype(int).tolist()
