"""A whole analysis, done naively in pandas and scikit-learn. It shares no code with rpc.

A `Study` is the data and the options of preparation, which can be given to rpc or prepared here.
A `Prepared` study is then screened by the definitions of `oracle`, and fitted by scikit-learn.
"""

from dataclasses import dataclass, replace

import numpy as np
import oracle
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, softmax, xlogy
from scipy.stats import norm
from sklearn.linear_model import LinearRegression, lasso_path
from sklearn.preprocessing import StandardScaler
from support import assert_close

TRANSFORMS = ("none", "log2", "logcpm", "rank")
METHODS = ("rpc", "holp", "sis", "fr", "bits", "marginal")
PAPER_LAMBDAS = ("p/n", "n*log(n)/p", "n/p")
DEFAULT_LAMBDAS = {"rpc": "auto", "bits": "p/n"}


def simulate(n, p, seed=0):
    """A matrix and a sample table, both samples × columns.

    The matrix holds the counts g0, g1, … of libraries of unequal size, and the levels `stage`.
    g0 and the sample table's `trait` follow g1, g2 and each of g3, `stage`, `age` and `site`.
    """
    random = np.random.default_rng(seed)
    samples = pd.Index([f"s{i}" for i in range(n)], name="sample")
    stage, site = (random.permutation(n) % 3 for _ in range(2))
    age, z = random.normal(size=n), random.normal(size=(n, p))
    signal = z[:, 1] - z[:, 2] + 0.5 * (z[:, 3] + stage + age - site)
    z[:, 0] = 0.6 * signal + 0.3 * z[:, 0]
    depth = random.normal(0, 0.3, size=(n, 1))
    counts = random.poisson(np.exp(random.uniform(5, 5.5, p) + depth + 0.5 * z))
    matrix = pd.DataFrame(counts, samples, dtype=float).add_prefix("g")
    matrix.insert(p // 2, "stage", stage.astype(float))
    sample_table = {
        "trait": 10 + signal + 0.5 * random.normal(size=n),
        "status": np.where(signal > np.median(signal), "case", "control"),
        "age": 50 + 10 * age,
        "site": np.array(list("abc"))[site],
    }
    return matrix, pd.DataFrame(sample_table, samples).round(4)


def with_missing(table, columns, count, seed=0):
    """A copy in which each of these columns lacks `count` values."""
    random, table = np.random.default_rng(seed), table.copy()
    for column in columns:
        table.loc[random.choice(table.index, count, replace=False), column] = np.nan
    return table


def arguments(options):
    """Options of `rpc_cli.screen`, as the command line spells them."""
    return [
        f"--{name.strip('_').replace('_', '-')}={each}"
        for name, value in options.items()
        for each in (value if isinstance(value, list | tuple) else [value])
        if each is not None
    ]


@dataclass(frozen=True, eq=False)
class Study:
    matrix: pd.DataFrame
    sample_table: pd.DataFrame
    covariate: tuple = ()
    categorical: tuple = ()
    transform: str = "none"
    missing: str = "mean"
    top_variance: int | None = None
    min_count: float | None = None

    def write(self):
        """Write data.csv and the sample table, in another order. Gives the options for rpc."""
        self.matrix.to_csv("data.csv")
        self.sample_table[::-1].to_csv("sheet.csv")
        names = "covariate", "categorical", "transform", "missing", "top_variance", "min_count"
        return {"pheno": "sheet.csv"} | {name: getattr(self, name) for name in names}

    def samples(self, response):
        """Those that have the response and every covariate."""
        return self.matrix.join(self.sample_table)[self._trait_names(response)].dropna().index

    def prepare(self, response, training=None):
        """Values for all of `samples`, with everything fitted from `training` alone."""
        samples = self.samples(response)
        training = samples if training is None else training
        raw = self.matrix.loc[samples]
        labels = [
            name
            for name, _, level in (trait.partition("=") for trait in (response, *self.covariate))
            if name in raw and (level or name in self.categorical or raw[name].nunique() <= 2)
        ]
        transformed = transform(self.transform, raw.drop(columns=labels), training)
        candidates = transformed.drop(columns=self._trait_names(response), errors="ignore")
        if self.min_count:
            common = often_apart(raw.loc[training, candidates.columns], self.min_count)
            candidates = candidates.loc[:, common]
        x = filled(usable(candidates, self.missing, training), training)
        if self.top_variance:
            judged = filled(raw[x.columns], training) if self.transform == "rank" else x
            largest = judged.loc[training].var().nlargest(self.top_variance).index
            x = x.loc[:, x.columns.isin(largest)]

        def coded(trait):
            name, _, level = trait.partition("=")
            if name in self.sample_table:
                values = self.sample_table.loc[samples, name]
            else:
                values = (raw if name in labels else transformed)[name]
            is_number = pd.api.types.is_numeric_dtype(values)
            if is_number and not level and name not in self.categorical:
                return {name: values}
            text = values.map("{:g}".format) if is_number else values
            levels = [level] if level else sorted(set(text[training]))[1:]
            return {f"{name}={each}": (text == each).astype(float) for each in levels}

        (y,) = coded(response).values()
        columns = {label: x for trait in self.covariate for label, x in coded(trait).items()}
        covariates = independent(pd.DataFrame(columns, samples), training)
        return Prepared(x, y, covariates, raw.isna())

    def _trait_names(self, response):
        return [trait.partition("=")[0] for trait in (response, *self.covariate)]


def transform(name, raw, training):
    if name == "log2":
        return np.log2(raw + 1)
    if name == "logcpm":
        return np.log2(1e6 * raw.div(raw.sum(axis=1), axis=0) + 1)
    if name == "rank":
        known = raw.loc[training]
        scores = norm.ppf((known.rank() - 0.5) / known.count()).T
        placed = map(interpolated, raw.to_numpy().T, known.to_numpy().T, scores)
        return pd.DataFrame(dict(zip(raw, placed, strict=True)), raw.index)
    return raw


def interpolated(values, known, scores):
    order = np.argsort(known)[: np.isfinite(known).sum()]
    return np.interp(values, known[order], scores[order])


def often_apart(raw, min_count):
    """Which columns have enough values above their lowest, and enough below their highest."""
    fewer = np.minimum((raw > raw.min()).sum(), (raw < raw.max()).sum())
    return (fewer / len(raw) if min_count < 1 else fewer) >= min_count


def usable(x, missing, training):
    known = x.loc[training]
    enough = known.notna().mean() >= (0.5 if missing == "mean" else 1)
    return x.loc[:, enough & (known.max() > known.min())]


def filled(x, training):
    return x.where(x.notna(), np.broadcast_to(x.loc[training].mean(), x.shape))


def independent(covariates, training):
    """Without each column that the intercept and the earlier ones explain."""
    kept = []
    for label in covariates:
        columns = oracle.fixed_columns(len(training), covariates.loc[training, [*kept, label]])
        if np.linalg.matrix_rank(columns) == columns.shape[1]:
            kept.append(label)
    return covariates[kept]


@dataclass(frozen=True, eq=False)
class Prepared:
    x: pd.DataFrame
    y: pd.Series
    covariates: pd.DataFrame
    is_imputed: pd.DataFrame | None = None

    def take(self, samples):
        x, y, covariates = (each.loc[samples] for each in (self.x, self.y, self.covariates))
        return Prepared(x, y, covariates, self.is_imputed)

    def keep(self, variables):
        return replace(self, x=self.x[list(variables)])

    def observed(self):
        """The variables without their imputed values."""
        return self.x.mask(self.is_imputed.loc[self.x.index, self.x.columns]).to_numpy()

    def arrays(self):
        return self.x.to_numpy(), self.y.to_numpy(), self.covariates.to_numpy(float)

    def screen(self, method="rpc", lambda_=(), k="n", union=False):
        """The rows that `rpc screen` should give."""
        default = PAPER_LAMBDAS if union else [DEFAULT_LAMBDAS.get(method, "0")]
        rows = pd.concat([self._list(method, text, k) for text in lambda_ or default])
        return (
            rows.sort_values("rank", kind="stable").drop_duplicates("variable") if union else rows
        )

    def _list(self, method, text, k):
        x, y, covariates = self.arrays()
        n, p = x.shape
        ranked = self.observed() if method == "marginal" else x
        if text == "auto":
            lam = oracle.auto_lambda(x, y, covariates)
        else:
            lam = float(eval(text, {"n": n, "p": p, "log": np.log}))
        length = {"n": n, "all": p, "ebic": (n - covariates.shape[1]) // 2}.get(k, k)
        order, scores = oracle.ranking(method, ranked, y, lam, min(length, p), covariates)
        rows = {
            "rank": np.arange(1, len(order) + 1),
            "variable": self.x.columns[order],
            "score": scores,
            "correlation": oracle.sis(ranked[:, order], y, covariates),
            "lambda": np.nan if method in ("sis", "fr", "marginal") else lam,
        }
        kept = oracle.ebic(x, y, order, covariates).argmin() if k == "ebic" else len(order)
        return pd.DataFrame(rows)[:kept]

    def predict(self, coefficients):
        """From coefficients as `lasso` gives them: samples × strengths."""
        columns = np.column_stack([np.ones(len(self.y)), self.covariates, self.x])
        return columns @ coefficients.to_numpy()

    def lasso(self, strengths):
        """Terms × strengths, on the original scale, in the order of `rpc select`."""
        x, y, covariates = self.arrays()
        z, rest, scale = self._penalised_part()
        path = lasso_path(z, rest, alphas=strengths, tol=1e-12, max_iter=100_000)[1]
        beta = np.where(np.abs(path) > 1e-12, path, 0) / scale[:, None]
        fixed = oracle.fixed_columns(len(y), covariates)
        free = np.linalg.lstsq(fixed, y[:, None] - x @ beta)[0]
        return pd.DataFrame(np.vstack([free, beta]), ["(intercept)", *self.covariates, *self.x])

    def cross_validated_lasso(self, folds, seed):
        """Terms × the strengths of least error: several, where a solver's tolerance could decide.

        Folds are dealt as rpc deals them.
        """
        z, rest, _ = self._penalised_part()
        n, p = z.shape
        strengths = np.abs(z.T @ rest).max() / n * np.geomspace(1, 0.001 if p < n else 0.05, 100)
        fold_of = np.random.default_rng(seed).permutation(n) % folds
        errors = np.zeros(len(strengths))
        for fold in range(folds):
            out = self.take(fold_of == fold)
            predicted = out.predict(self.take(fold_of != fold).lasso(strengths))
            errors += ((predicted - out.y.to_numpy()[:, None]) ** 2).sum(axis=0)
        return self.lasso(strengths[errors <= errors.min() * (1 + 1e-5)])

    def _penalised_part(self):
        """Leaving the covariates unpenalised is the same as regressing them out."""
        x, y, covariates = self.arrays()
        scaler = StandardScaler().fit(x)
        both, fixed = (
            np.column_stack([scaler.transform(x), y]),
            oracle.fixed_columns(len(y), covariates),
        )
        both -= LinearRegression().fit(fixed, both).predict(fixed)
        return both[:, :-1], both[:, -1], scaler.scale_


@dataclass(frozen=True)
class Classes:
    """The logistic likelihood of 0s and 1s. η is the linear predictor."""

    y: np.ndarray

    def take(self, rows):
        return Classes(self.y[rows])

    def deviance(self, eta):
        return 2 * np.sum(np.logaddexp(0, eta) - self.y * eta)

    def gradient(self, eta):
        """Of the log likelihood, in η."""
        return self.y - expit(eta)


@dataclass(frozen=True)
class Survival:
    """Breslow's partial likelihood, with a row of samples at risk for each event."""

    times: np.ndarray
    events: np.ndarray

    def take(self, rows):
        return Survival(self.times[rows], self.events[rows])

    def deviance(self, eta):
        tied = np.unique(self.times[self.events], return_counts=True)[1]
        own_shares = self._shares(eta)[:, self.events].diagonal()
        return -2 * (np.log(own_shares).sum() + tied @ np.log(tied))

    def gradient(self, eta):
        return self.events - self._shares(eta).sum(axis=0)

    def deviance_residuals(self, covariates):
        no_variables = covariates[:, :0]
        eta = likelihood_lasso(self, no_variables, covariates, 0)(no_variables, covariates)
        martingale = self.gradient(eta)
        squares = -2 * (martingale + xlogy(self.events, self.events - martingale))
        return np.sign(martingale) * np.sqrt(np.abs(squares))

    def _shares(self, eta):
        at_risk = self.times >= self.times[self.events, None]
        return softmax(np.where(at_risk, eta, -np.inf), axis=1)


def likelihood_lasso(likelihood, x, covariates, strength):
    """The function from (x, covariates) to η. β is the difference of two positive vectors."""
    (n, k), both = x.shape, np.column_stack([x, covariates])
    mean, deviation = both.mean(axis=0), both.std(axis=0)

    def design(x, covariates):
        z = (np.column_stack([x, covariates]) - mean) / deviation
        return np.column_stack([-z[:, :k], z, np.ones(len(z))])

    columns = design(x, covariates)
    is_penalised = np.arange(columns.shape[1]) < 2 * k

    def objective(weights):
        eta, slopes = columns @ weights, strength * is_penalised
        value = likelihood.deviance(eta) / (2 * n) + slopes @ weights
        return value, slopes - likelihood.gradient(eta) @ columns / n

    weights = minimize(
        objective,
        np.zeros(len(is_penalised)),
        jac=True,
        bounds=[(0 if penalised else None, None) for penalised in is_penalised],
        method="L-BFGS-B",
        options={"ftol": 0, "gtol": 1e-8},
    ).x
    return lambda x, covariates: design(x, covariates) @ weights


def assert_same_rows(found, expected):
    """Of a screen. `found` is a table, or the columns of a Result."""
    assert list(found["variable"]) == list(expected["variable"])
    assert list(found["rank"]) == list(expected["rank"])
    for column in ("score", "correlation", "lambda"):
        np.testing.assert_allclose(
            np.asarray(found[column], float), expected[column], 1e-7, 1e-9, err_msg=column
        )


def assert_same_model(table, expected):
    """`rpc select` lists only the terms whose coefficient is not zero."""
    expected = expected[expected != 0]
    assert list(table.variable) == list(expected.index)
    assert_close(table.coefficient / expected.to_numpy(), 1, 1e-5)
