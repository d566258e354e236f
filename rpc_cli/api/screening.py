"""`rpc screen`, `rpc refine` and `rpc network` as functions."""

from collections.abc import Sequence
from typing import Literal

from numpy.typing import ArrayLike

from rpc_cli import workflows
from rpc_cli.api.arguments import (
    Covariates,
    DataLike,
    Formula,
    Names,
    Path,
    Result,
    Tabular,
    inputs_from,
    options_from,
    refusing_unknown_options,
    runtime_from,
)
from rpc_cli.options.analysis import NetworkOptions, RefineOptions, ScreenOptions
from rpc_cli.options.data import Missing, Orientation, OutputOptions, Precision, TransformName


@refusing_unknown_options
def screen(
    data: DataLike,
    response: Names | ArrayLike = (),
    *,
    # Response and covariates
    reference: str | float | None = None,
    responses: Path | None = None,
    all_responses: bool = False,
    pheno: Path | Tabular | None = None,
    covariate: Covariates = (),
    covar: Path | Tabular | None = None,
    join_on: Names = (),
    categorical: Names = (),
    event: str | ArrayLike | None = None,
    subject: str | ArrayLike | None = None,
    # Ranking
    method: str = "rpc",
    lambda_: Formula | Sequence[Formula] = (),
    k: Formula | None = None,
    fdr: float | None = None,
    union: bool = False,
    gram: Path | None = None,
    precision: Precision = "double",
    annotate: Names = (),
    # Preparation
    where: Names = (),
    keep: Path | None = None,
    remove: Path | None = None,
    extract: Path | None = None,
    exclude: Path | None = None,
    rank_only: Path | None = None,
    transform: TransformName = "none",
    top_variance: int | None = None,
    missing: Missing = "mean",
    min_count: float | None = None,
    # Reading the data
    samples_in: Orientation | None = None,
    dataset: str | None = None,
    variable_names: Path | None = None,
    sample_names: Path | None = None,
    columns: Names = (),
    ignore_column: Names = (),
    stack: bool = False,
    na: Names = (),
    header: Literal["yes", "no"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    # Resources
    memory: str | None = None,
    threads: int | None = None,
    tmpdir: Path | None = None,
    chunk_size: int | None = None,
    cluster: str | None = None,
) -> Result:
    """Rank variables against a response, as `rpc screen` does.

    Parameters
    ----------
    data
        A path, several paths that hold different variables of the same samples, or samples ×
        variables as an array, a sparse matrix, a data frame or an AnnData.
    response
        A name, several names, or a value for each sample. "status=case" sets one level against the
        rest, and three or more levels give a list for each. Here and below, values with labels
        are joined to the samples by name.
    reference
        The level of the response with which each other level is compared, in place of the rest.
    responses, all_responses
        A file with one response's name on each line; or whether each variable is one in turn.
    pheno
        A sample table, as a path or a data frame, in which to look for responses and covariates.
    covariate
        The names or the values of the covariates to adjust for.
    covar
        A sample table whose columns are all covariates.
    join_on
        The column of the sample table that names the samples, or several to be joined by "_".
    categorical
        The covariates or responses whose numbers are levels.
    event
        The name or the values of an event indicator, which makes the response a survival time.
    subject
        The name or the values of each sample's patient, donor or animal, if some have several.
    method
        "rpc", "holp", "sis", "fr" or "bits"; or for p-values, "marginal" (moderated t-tests) or
        "lmm" (a linear mixed model).
    lambda_
        One or more ridge penalties: a number, an expression such as "p/n", or "auto".
    k
        How many variables to keep: a number, an expression in n and p, "all" or "ebic".
    fdr
        Keep only the variables within this false discovery rate.
    union
        Whether to merge the lists of several ridge penalties.
    gram
        A file from `rpc gram`, which replaces the first pass over the data.
    precision
        "double", or "single" for a faster Gram matrix with fewer correct digits.
    annotate
        The annotations of the variables to add as columns. "mean" is each variable's mean after
        the transform, and "detected" the fraction of its stored values that are not 0. Under
        "lmm", "beta" is the change in the response for one unit, and "beta_se" its standard error.
    where
        Conditions that the samples must meet, such as "cell_type=B cells" or "age>=50".
    keep, remove, extract, exclude
        Files that list the samples, and then the variables, to use or to leave out.
    rank_only
        A file of the variables to rank. All the others are still adjusted for.
    transform
        "none"; "tmm" (edgeR's filter, normalisation and log counts per million, for differential
        expression); "logcpm" (plain log counts per million); "log2"; or "rank" (normal scores).
    top_variance
        Rank only this many of the most variable variables.
    missing
        What to do with a variable that has missing values: "mean", "zero", "drop" or "error".
    min_count
        The number, or fraction, of samples that must differ from each of a variable's extremes.
    samples_in
        Whether the samples are stored in "rows" or in "columns".
    dataset
        The matrix of an HDF5 file or an AnnData, or the worksheet of a workbook.
    variable_names, sample_names
        The column, HDF5 path or list file that holds those names.
    columns, ignore_column
        Shell-style patterns for the columns that hold values; or for those that do not.
    stack
        Whether several files hold different samples of the same variables, matched by name.
    na
        Further codes for a missing value, such as "-9".
    header, decimal
        Whether a first row of numbers is the header, and the decimal mark where it is ambiguous.
    memory
        A cap, such as "512M", on the memory that the call adds to the process.
    threads, tmpdir, chunk_size
        The number of threads, the folder for scratch files, and the variables to read at once.
    cluster
        A Dask scheduler's address or file, or "local:N" to start N worker processes.

    Raises
    ------
    DataError
        If the data cannot be read or used, or there is too little memory.
    UsageError
        If an argument, or a combination of arguments, is not valid.
    """
    arguments = dict(locals())
    inputs, given = inputs_from(arguments)
    options, to = options_from(ScreenOptions, arguments), options_from(OutputOptions, arguments)
    with runtime_from(arguments) as runtime:
        findings = workflows.screen(inputs, options, to, runtime, given)
        return Result.of(findings, runtime.observer)


@refusing_unknown_options
def refine(
    data: DataLike,
    response: Names | ArrayLike = (),
    *,
    # Response and covariates
    reference: str | float | None = None,
    responses: Path | None = None,
    all_responses: bool = False,
    pheno: Path | Tabular | None = None,
    covariate: Covariates = (),
    covar: Path | Tabular | None = None,
    join_on: Names = (),
    categorical: Names = (),
    event: str | ArrayLike | None = None,
    subject: str | ArrayLike | None = None,
    # The list
    k: Formula | None = None,
    fdr: float | None = None,
    sweeps: int = 500,
    seed: int = 0,
    gram: Path | None = None,
    precision: Precision = "double",
    annotate: Names = (),
    # Preparation
    where: Names = (),
    keep: Path | None = None,
    remove: Path | None = None,
    extract: Path | None = None,
    exclude: Path | None = None,
    rank_only: Path | None = None,
    transform: TransformName = "none",
    top_variance: int | None = None,
    missing: Missing = "mean",
    min_count: float | None = None,
    # Reading the data
    samples_in: Orientation | None = None,
    dataset: str | None = None,
    variable_names: Path | None = None,
    sample_names: Path | None = None,
    columns: Names = (),
    ignore_column: Names = (),
    stack: bool = False,
    na: Names = (),
    header: Literal["yes", "no"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    # Resources
    memory: str | None = None,
    threads: int | None = None,
    tmpdir: Path | None = None,
    chunk_size: int | None = None,
    cluster: str | None = None,
) -> Result:
    """Give each variable a posterior inclusion probability (PIP), as `rpc refine` does.

    This is Bayesian variable selection, or fine-mapping, by MCMC. Unlike the command's columns,
    those of the result are not rounded to three digits.

    Parameters
    ----------
    k
        How many variables to list: a number, an expression in n and p, or "all". The default is 20.
    fdr
        List the variables with a PIP of at least 0.5, up to this Bayesian false discovery rate.
    sweeps
        The number of Gibbs sweeps in each of the four chains.
    seed
        The seed of the random numbers. The same seed gives the same result.
    data, response, reference, responses, all_responses
        The data and its responses, as in `screen`.
    pheno, covariate, covar, categorical, event, subject
        The other traits, as in `screen`.
    gram, precision, annotate
        The first pass and the extra columns, as in `screen`.
    where, keep, remove, extract, exclude, rank_only, transform, top_variance, missing, min_count
        The preprocessing, as in `screen`.
    samples_in, dataset, variable_names, sample_names, columns, ignore_column, stack, join_on
        Where the values and names are, and how files are joined, as in `screen`.
    na, header, decimal
        How the values are written, as in `screen`.
    memory, threads, tmpdir, chunk_size, cluster
        The resources, as in `screen`.
    """
    arguments = dict(locals())
    inputs, given = inputs_from(arguments)
    options, to = options_from(RefineOptions, arguments), options_from(OutputOptions, arguments)
    with runtime_from(arguments) as runtime:
        findings = workflows.refine(inputs, options, to, runtime, given)
        return Result.of(findings, runtime.observer)


@refusing_unknown_options
def network(
    data: DataLike,
    response: Names = (),
    *,
    # Variables and covariates
    responses: Path | None = None,
    pheno: Path | Tabular | None = None,
    covariate: Covariates = (),
    covar: Path | Tabular | None = None,
    join_on: Names = (),
    categorical: Names = (),
    subject: str | ArrayLike | None = None,
    # The lists
    lambda_: Formula = "auto",
    k: Formula = 10,
    gram: Path | None = None,
    # Preparation
    where: Names = (),
    keep: Path | None = None,
    remove: Path | None = None,
    extract: Path | None = None,
    exclude: Path | None = None,
    rank_only: Path | None = None,
    transform: TransformName = "none",
    top_variance: int | None = None,
    missing: Missing = "mean",
    min_count: float | None = None,
    # Reading the data
    samples_in: Orientation | None = None,
    dataset: str | None = None,
    variable_names: Path | None = None,
    sample_names: Path | None = None,
    columns: Names = (),
    ignore_column: Names = (),
    stack: bool = False,
    na: Names = (),
    header: Literal["yes", "no"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    # Resources
    memory: str | None = None,
    threads: int | None = None,
    tmpdir: Path | None = None,
    chunk_size: int | None = None,
    cluster: str | None = None,
) -> Result:
    """Find each variable's partners, as `rpc network` does.

    The result has each pair once, strongest first. Its score is the correlation of the two
    variables once the samples are whitened.

    Parameters
    ----------
    response, responses
        The variables whose partners to list, or a file of their names. The default is all.
    lambda_
        The ridge penalty: a positive number, an expression in n and p, or "auto".
    k
        How many partners each variable gets: a number, an expression in n and p, or "all".
    rank_only
        A file of the variables that may be partners, such as the known regulators.
    min_count
        As in `screen`, but the default is 10, or a tenth of the samples if that is less.
    subject
        The name or the values of each sample's patient, donor or animal, to adjust for.
    data, pheno, covariate, covar, categorical, gram
        The data, its covariates and the first pass, as in `screen`.
    where, keep, remove, extract, exclude, transform, top_variance, missing
        The preprocessing, as in `screen`.
    samples_in, dataset, variable_names, sample_names, columns, ignore_column, stack, join_on
        Where the values and names are, and how files are joined, as in `screen`.
    na, header, decimal
        How the values are written, as in `screen`.
    memory, threads, tmpdir, chunk_size, cluster
        The resources, as in `screen`.
    """
    arguments = dict(locals())
    inputs, given = inputs_from(arguments)
    options = options_from(NetworkOptions, arguments)
    with runtime_from(arguments) as runtime:
        findings = workflows.network(inputs, options, OutputOptions(), runtime, given)
        return Result.of(findings, runtime.observer)
