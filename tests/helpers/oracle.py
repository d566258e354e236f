"""The dense definition of every method, written for clarity. It shares no code with rpc."""

import math
from itertools import product

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import comb, digamma, logsumexp, polygamma, softmax
from scipy.stats import chi2, f, gmean, kurtosis, norm, rankdata, skew
from scipy.stats import t as student


def standardise(x):
    x = np.asarray(x, np.longdouble)  # so that values near 1e9 lose nothing here
    x = x - x.mean(axis=0)
    return (x / x.std(axis=0, ddof=1)).astype(float)


def fixed_columns(n, covariates):
    ones = np.ones((n, 1))
    return ones if covariates is None else np.column_stack([ones, covariates])


def residual(values, on):
    return values - on @ np.linalg.lstsq(on, values)[0]


def adjusted(x, y, covariates):
    fixed = fixed_columns(len(y), covariates)
    return residual(standardise(x), fixed), residual(y - y.mean(), fixed)


def rpc(x, y, lam, covariates=None):
    """Invert the (p + 1)-square matrix, with the covariates as further unpenalised columns."""
    extra = np.empty((len(y), 0)) if covariates is None else standardise(covariates)
    z = np.column_stack([standardise(y), standardise(x), extra])
    p = x.shape[1]
    inverse = np.linalg.inv(z.T @ z + np.diag([0] + [lam] * p + [0] * extra.shape[1]))
    return (-inverse[0] / np.sqrt(inverse[0, 0] * np.diag(inverse)))[1 : p + 1]


def sis(x, y, covariates=None):
    """A column with missing values is correlated over the samples that have it."""
    if np.isnan(x).any():
        fixed, present = fixed_columns(len(y), covariates)[:, 1:], ~np.isnan(x.T)
        return np.array([sis(x[i][:, [j]], y[i], fixed[i])[0] for j, i in enumerate(present)])
    x, y = adjusted(x, y, covariates)
    return np.array([np.corrcoef(column, y)[0, 1] for column in x.T])


def holp(x, y, lam, covariates=None):
    x, y = adjusted(x, y, covariates)
    if not lam:
        return np.linalg.pinv(x, rcond=1e-9) @ y
    return np.linalg.solve(x.T @ x + lam * np.eye(x.shape[1]), x.T @ y)


def greedy(x, y, lam, k, covariates=None):
    """FR (λ = 0) or BITS, by refitting every candidate model. Gives the order and the scores."""
    freedom = len(y) - fixed_columns(len(y), covariates).shape[1]
    x, y = adjusted(x, y, covariates)

    def merit(model):
        inner, products = x[:, model].T @ x[:, model] + lam * np.eye(len(model)), x[:, model].T @ y
        rss = y @ y - products @ np.linalg.solve(inner, products)
        return -np.linalg.slogdet(inner)[1] - freedom * np.log(rss) if lam else -rss

    chosen, scores = [], []
    for _ in range(k):
        others = [j for j in range(x.shape[1]) if j not in chosen]
        chosen.append(max(others, key=lambda j: merit([*chosen, j])))
        z = np.column_stack([y, x[:, chosen]])
        inverse = np.linalg.inv(z.T @ z + np.diag([0] + [lam] * len(chosen)))
        scores.append(-inverse[0, -1] / np.sqrt(inverse[0, 0] * inverse[-1, -1]))
    return np.array(chosen), np.array(scores)


def auto_lambda(x, y, covariates=None):
    """Restricted likelihood, on an explicit basis of the dimensions that are left."""
    n, p = x.shape
    x, y = reduced(x, y, covariates)

    def criterion(lam):
        w = x @ x.T + lam * np.eye(len(y))
        return np.linalg.slogdet(w)[1] + len(y) * np.log(y @ np.linalg.solve(w, y))

    return min(np.geomspace(p / n, 10 * p, 9), key=criterion)


def ebic(x, y, order, covariates=None):
    (n, p), fixed = x.shape, fixed_columns(len(y), covariates)
    path = []
    for size in range(len(order) + 1):
        rest = residual(standardise(y), np.column_stack([fixed, x[:, order[:size]]]))
        path.append(np.log(rest @ rest / n) + (size + 1) * (np.log(n) + 2 * np.log(p)) / n)
    return np.array(path)


def ranking(method, x, y, lam, k, covariates=None):
    """The best k columns by any method, in order, and their scores."""
    if method in ("fr", "bits"):
        return greedy(x, y, lam, k, covariates)
    if method == "sis":
        scores = sis(x, y, covariates)
    elif method == "marginal":
        effect, se, pvalue = moderated(x, y, covariates)
        order = np.lexsort((-np.abs(effect / se), pvalue))[:k]
        return order, (effect / se)[order]
    else:
        scores = {"rpc": rpc, "holp": holp}[method](x, y, lam, covariates)
    order = np.argsort(-np.abs(scores), kind="stable")[:k]
    return order, scores[order]


def reduced(x, y, covariates=None):
    """X and y on an explicit basis of the m dimensions that the covariates leave."""
    fixed = fixed_columns(len(y), covariates)
    rest = np.linalg.svd(fixed)[0][:, fixed.shape[1] :]
    return rest.T @ standardise(x), rest.T @ y


def mean_eigenvalue(x):
    return (x**2).sum() / len(x)


def background(x, y, covariates=None):
    """The share of least restricted likelihood criterion, its p-value and its λ."""
    x, y = reduced(x, y, covariates)
    m, shares = len(y), np.arange(1, 991) / 1000
    lambdas = mean_eigenvalue(x) * (1 / shares - 1)
    values, vectors = np.linalg.eigh(x @ x.T)
    w = values + lambdas[:, None]
    criteria = np.log(w).sum(axis=1) + m * np.log(((vectors.T @ y) ** 2 / w).sum(axis=1))
    best = criteria.argmin()
    return shares[best], chi2.sf(m * np.log(y @ y) - criteria[best], 1) / 2, lambdas[best]


def lmm(x, y, lam, covariates=None):
    """r and the p-value of each variable, whitened by a W that lacks its own column."""
    x, y = reduced(x, y, covariates)
    m, r = len(y), []
    for j in range(x.shape[1]):
        others, pair = np.delete(x, j, axis=1), np.column_stack([x[:, j], y])
        inner = pair.T @ np.linalg.solve(others @ others.T + lam * np.eye(m), pair)
        r.append(inner[0, 1] / np.sqrt(inner[0, 0] * inner[1, 1]))
    r = np.array(r)
    return r, np.maximum(f.sf((m - 1) * r**2 / (1 - r**2), 1, m - 1), 1e-300)


def inflation(pvalues):
    return chi2.isf(np.median(pvalues), 1) / 0.455


def moderated(x, y, covariates=None):
    """The effect, standard error and p-value of limma-trend, by a regression of each column.

    Each is on the samples that have it, and gives NaN if those do not determine the effect.
    """
    design = np.column_stack([fixed_columns(len(y), covariates), y])
    fits = np.empty((4, x.shape[1]))
    patterns, pattern_of = np.unique(np.isnan(x), axis=1, return_inverse=True)
    for number, is_missing in enumerate(patterns.T):
        present, values = design[~is_missing], x[~is_missing][:, pattern_of == number]
        rank, rest = np.linalg.matrix_rank(present), residual(present[:, -1], present[:, :-1])
        unscaled = 1 / (rest @ rest) if rank > np.linalg.matrix_rank(present[:, :-1]) else np.nan
        squares = (residual(values, present) ** 2).sum(axis=0)
        fit = rest @ values * unscaled, unscaled, len(present) - rank, squares
        fits[:, pattern_of == number] = np.broadcast_arrays(*fit)
    effect, unscaled, d, squares = fits
    d0, prior = prior_of_variances(squares / np.maximum(d, 1), d, np.nanmean(x, axis=0))
    se = np.sqrt(unscaled * (d0 * prior + squares) / (d0 + d))
    return effect, se, 2 * student.sf(np.abs(effect / se), np.minimum(d + d0, d.sum()))


def prior_of_variances(variances, d, means):
    known, p = d > 0, np.sum(d > 0)
    if p < 2:
        return 0, 0
    floored = np.maximum(variances[known], 1e-5 * np.median(variances[known]))
    e = np.log(floored) - digamma(d[known] / 2) + np.log(d[known] / 2)
    rounded = means[known].round(11)  # normal scores have means that differ by rounding alone
    columns = min(1 + (p >= 3) * 1 + (p >= 6) + (p >= 30), len(np.unique(rounded)))
    knots = np.unique(np.quantile(rounded, np.linspace(0, 1, columns)))
    basis, columns = np.ones((len(d), 1)), len(knots)
    if columns > 1:
        spline = CubicSpline(knots, np.eye(columns), bc_type="natural")
        inside = means.clip(knots[0], knots[-1])
        basis = spline(inside) + spline(inside, 1) * (means - inside)[:, None]
    trend = basis @ np.linalg.lstsq(basis[known], e)[0]
    excess = np.sum((e - trend[known]) ** 2) / (p - columns) - polygamma(1, d[known] / 2).mean()
    if excess <= 0:
        return 1e15, np.exp(trend) if columns > 1 else floored.mean()
    d0 = 2 * brentq(lambda x: polygamma(1, x) - excess, 1e-8, 1e12, rtol=1e-15)
    return d0, np.exp(trend + digamma(d0 / 2) - np.log(d0 / 2))


def tmm(counts, groups=None):
    """Which genes pass the filter, and the log counts per million of all, samples × genes."""
    n, sizes = len(counts), counts.sum(axis=1)
    depth, least = np.median(sizes), max(n / 10, 2)
    if groups is not None:
        medians = [np.median(sizes[groups == level]) for level in set(groups)]
        depth = min(medians) if max(medians) > 3 * min(medians) else depth
        least = min(np.sum(groups == level) for level in set(groups))
    least = least if least <= 10 else 10 + 0.7 * (least - 10)
    enough = np.sum(counts / sizes[:, None] >= 10 / depth, axis=0) >= least - 1e-9
    passes = enough & (counts.sum(axis=0) >= 15)

    kept, sizes = counts[:, passes], np.array(list(map(math.fsum, counts[:, passes])))
    quartiles = np.quantile(kept / sizes[:, None], 0.75, axis=1)
    r = np.abs(quartiles - quartiles.mean()).argmin()
    r = r if np.median(quartiles) else np.sqrt(kept).sum(axis=1).argmax()
    factors = np.ones(n)
    for i in range(n):
        both = (kept[i] > 0) & (kept[r] > 0)
        y, y_r, g = kept[i, both], kept[r, both], both.sum()
        m = np.log2((y / sizes[i]) / (y_r / sizes[r]))
        a = (np.log2(y / sizes[i]) + np.log2(y_r / sizes[r])) / 2
        v = (sizes[i] - y) / (sizes[i] * y) + (sizes[r] - y_r) / (sizes[r] * y_r)
        middle = np.ones(g, bool)
        for values, cut in [(m, int(0.3 * g)), (a, int(0.05 * g))]:
            middle &= (rankdata(values) >= cut + 1) & (rankdata(values) <= g - cut)
        if middle.any():
            factors[i] = 2 ** (np.sum(m[middle] / v[middle]) / np.sum(1 / v[middle]))
    sizes = (sizes * factors / gmean(factors))[:, None]
    prior = 2 * sizes / sizes.mean()
    return passes, np.log2(1e6 * (counts + prior) / (sizes + 2 * prior))


def saddlepoint_tail(v, e, size):
    """P(Σ v_i e_i ≥ size), where each e_i is drawn from the values e."""

    def cumulants(s):
        exponents = s * np.outer(v, e)
        weights = softmax(exponents, axis=1)
        means = weights @ e
        variances = (weights * (e - means[:, None]) ** 2).sum(axis=1)
        return logsumexp(exponents, axis=1, b=1 / len(e)).sum(), v @ means, v**2 @ variances

    if cumulants(200)[1] < size:
        return 0
    s = brentq(lambda s: cumulants(s)[1] - size, 0, 200)
    k, _, curvature = cumulants(s)
    w, u = np.sqrt(2 * (s * size - k)), s * np.sqrt(curvature)
    return norm.sf(w + np.log(u / w) / w)


def corrected_lmm(x, y, lam, covariates=None):
    """r and the p-value of each variable, with the saddlepoint correction where it applies."""
    (r, pvalues), m = (
        lmm(x, y, lam, covariates),
        len(y) - fixed_columns(len(y), covariates).shape[1],
    )
    x, y = adjusted(x, y, covariates)
    if m >= 30 and (abs(skew(y)) > 0.7 or kurtosis(y) > 1):
        for j in np.flatnonzero(pvalues < 0.01):
            v, size = x[:, j] / np.linalg.norm(x[:, j]), np.sqrt(m) * abs(r[j])
            tails = [saddlepoint_tail(sign * v, y / y.std(), size) for sign in (1, -1)]
            r[j] = np.sign(r[j]) * min(abs(r[j]), norm.isf(np.mean(tails)) / np.sqrt(m))
    return r, np.maximum(f.sf((m - 1) * r**2 / (1 - r**2), 1, m - 1), 1e-300)


class Posterior:
    """What `refine` samples, summed exactly over all subsets of `candidates`, λ and g."""

    def __init__(self, x, y, covariates=None, candidates=None, odds=None):
        nugget = 0.05 if len(set(y)) == 2 else 0
        x, y = reduced(x, y, covariates)
        (m, p), mean = x.shape, mean_eigenvalue(x)
        z = x if candidates is None else x[:, candidates]
        self.sets = np.array(list(product([False, True], repeat=z.shape[1])))
        self.sets = self.sets[self.sets.sum(axis=1) <= min(100, m // 3, p)]
        sizes = self.sets.sum(axis=1)
        log_prior = sizes * np.log(0.8) - np.log(comb(p, sizes))
        if odds is not None:  # a factor for each candidate
            log_prior += self.sets @ np.log(odds)
        lambdas = max(mean, 1000) * (1 / np.array([0.02, *np.arange(1, 10) / 10, 0.97]) - 1)

        logs, betas, inners = [], [], []
        for lam in lambdas:
            k = (x @ x.T + lam * np.eye(m)) / (mean + lam)
            inner, c = z.T @ np.linalg.solve(k, z), z.T @ np.linalg.solve(k, y)
            total = y @ np.linalg.solve(k, y) + nugget * y @ y
            inners.append(inner)
            # With zeros outside a set, all the sets have matrices of one size.
            inner, c = inner * self.sets[:, None] * self.sets[:, :, None], c * self.sets
            for g in (0.01, 0.04, 0.16, 0.64):
                scaled = np.eye(z.shape[1]) + g * inner
                betas.append(g * np.linalg.solve(scaled, c[..., None])[..., 0])
                rss = total - (c * betas[-1]).sum(axis=1)
                log_det = np.linalg.slogdet(k)[1] + np.linalg.slogdet(scaled)[1]
                logs.append(log_prior - (log_det + m * np.log(rss)) / 2)

        weights = softmax(logs)  # pairs of λ and g × sets
        of_lambdas = weights.reshape(len(lambdas), -1).sum(axis=1)
        self.of_sets = weights.sum(axis=0)
        self.probability = self.of_sets @ self.sets
        self.effect = np.einsum("is,isj->j", weights, betas) / self.probability
        self.share = of_lambdas @ (mean / (mean + lambdas))
        inner = inners[of_lambdas.argmax()]
        self.correlation = inner / np.sqrt(np.outer(np.diag(inner), np.diag(inner)))

    def groups(self, order):
        """For the variables in this order: the rank of each leader, and its group's chance."""
        leaders = np.zeros(len(order), int)
        for rank, j in enumerate(order, 1):
            if not leaders[rank - 1]:
                leaders[(leaders == 0) & (np.abs(self.correlation[j, order]) >= 0.5)] = rank
        held = [self.sets[:, order[leaders == leader]].any(axis=1) for leader in leaders]
        return leaders, np.array(held) @ self.of_sets


def network(x, lam, k, covariates=None, asked=None, allowed=None):
    """The edges, as rows of variable, partner, score, correlation, rank and partner's rank."""
    n, p = x.shape
    z = residual((x - x.mean(axis=0)) / x.std(axis=0, ddof=1), fixed_columns(n, covariates))
    products = z.T @ np.linalg.solve(z @ z.T + lam * np.eye(n), z)
    scores = (products + products.T) / 2 / np.sqrt(np.outer(*2 * [products.diagonal()]))
    sizes, r = np.vectorize(lambda s: float(f"{abs(s):.9e}"))(scores), np.corrcoef(z.T)
    ranks = {}
    for i in range(p) if asked is None else asked:
        others = [j for j in (range(p) if allowed is None else allowed) if j != i]
        best = sorted(others, key=lambda j: (-sizes[i, j], j))[:k]
        ranks |= {(i, j): rank for rank, j in enumerate(best, 1)}
    rows = [
        (i, j, scores[i, j], r[i, j], rank, ranks.get((j, i), np.nan))
        for (i, j), rank in ranks.items()
        if (rank, i) < (ranks.get((j, i), np.inf), j)
    ]
    return sorted(rows, key=lambda row: (-sizes[row[:2]], row[0], row[4]))
