"""Every option, declared once, and the decorator that turns a function into a Typer command.

A command's function takes a few groups of options, which are dataclasses, while Typer wants a
parameter for each option. So the groups are taken apart to declare the options, and put together
again from the values that the user gave.
"""

import dataclasses
import inspect
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from types import GenericAlias
from typing import Annotated, Any, NamedTuple, get_args, get_origin

import typer

from rpc_cli.cli.console import ConsoleObserver, boundary
from rpc_cli.options.analysis import METHODS, Penalty
from rpc_cli.options.experiments import COMPARED, Design, ErrorLaw
from rpc_cli.runtime.job import job_threads

Command = Callable[..., None]
_DATA = typer.Argument(
    metavar="DATA...",
    show_default=False,
    help=(
        "The matrix: HDF5 (such as .h5ad), Parquet, text, a workbook, a PLINK .bed or a 10x "
        "folder. - is standard input. Several files hold different variables of the same samples, "
        "or with --stack different samples."
    ),
)


class Option(NamedTuple):
    flags: str
    metavar: str | None
    help: str
    choices: Collection[str] = ()  # for tab completion, where the option's type does not list them


PANELS: dict[str, dict[str, Option]] = {
    "Response and covariates": {
        "response": Option(
            "-r --response",
            "NAME",
            "The response: a variable, a sample annotation or a --pheno column. status=case sets "
            "one level against the rest, and @108 picks a variable by its file_index. In screen "
            "and refine, three or more levels give a list for each.",
        ),
        "reference": Option(
            "--reference",
            "LEVEL",
            "Compare each level of the response with this one, and not with all the rest. The "
            "other levels still help to estimate the variances.",
        ),
        "responses": Option(
            "--responses", "FILE", "Read the responses from this file, one name on each line."
        ),
        "all_responses": Option(
            "--all-responses", None, "Take every variable in turn as the response."
        ),
        "pheno": Option(
            "--pheno",
            "FILE",
            "Look for responses and covariates in this sample table, which is joined by sample "
            "name.",
        ),
        "covariate": Option(
            "--covariate", "NAME", "Adjust for this variable, sample annotation or --pheno column."
        ),
        "event": Option(
            "--event",
            "NAME",
            "Treat the response as a survival time, with this event indicator: 0 and 1, or a "
            "level such as status=dead.",
        ),
        "subject": Option(
            "--subject",
            "NAME",
            "Say which patient, donor or animal each sample is from. screen and refine then merge "
            "or adjust for a subject's samples, and models hold out or resample whole subjects.",
        ),
        "join_on": Option(
            "--join-on",
            "COLUMN",
            "Join the sample table to DATA by this column of it. Several are joined by _, as FID "
            "and IID or a slide and its position.",
        ),
        "covar": Option("--covar", "FILE", "Adjust for every column of this sample table."),
        "categorical": Option(
            "--categorical", "NAME", "Treat the numbers of this covariate or response as levels."
        ),
    },
    "Ranking": {
        "method": Option(
            "--method",
            "NAME",
            f"Rank by one of {', '.join(METHODS)}. Two give p-values: marginal is the moderated "
            "t-test of differential expression, and lmm a linear mixed model, as used in GWAS.",
            METHODS,
        ),
        "lambda_": Option(
            "--lambda",
            "EXPR",
            "Set the ridge penalty of the screen: a number, an expression such as p/n, or auto. "
            "The default is auto, but p/n for bits and 0 for holp.",
        ),
        "k": Option(
            "-k --top",
            "EXPR",
            "Keep this many variables: a number, an expression in n and p, all or ebic. The "
            "default is n (100 for marginal, 20 in refine), or with --fdr all that pass. In "
            "network it is the partners of each variable, by default 10.",
        ),
        "rank_only": Option(
            "--rank-only",
            "FILE",
            "Rank only the variables in this file, such as a region's SNPs or the known "
            "regulators, and still adjust for all the others.",
        ),
        "fdr": Option(
            "--fdr", "X", "Keep the variables within this false discovery rate, such as 0.05."
        ),
        "sweeps": Option(
            "--sweeps", "N", "Run each of the four MCMC chains for this many Gibbs sweeps."
        ),
        "union": Option(
            "--union",
            None,
            "Merge the lists of several λ. Without --lambda, those are the paper's three.",
        ),
        "gram": Option(
            "--gram", "FILE", "Reuse the Gram matrix that rpc gram saved, and skip the first pass."
        ),
        "precision": Option(
            "--precision",
            "WHICH",
            "Compute the Gram matrix in double or single precision. Single is faster, and reports "
            "how many digits it keeps.",
        ),
    },
    "Model": {
        "family": Option(
            "--family",
            "NAME",
            "Fit a gaussian model, the default; a binomial one for two classes; or multiclass, "
            "which is a binomial one for each class against the rest. --event fits a Cox model.",
        ),
        "penalty": Option("--penalty", "NAME", "Penalise the coefficients by lasso or scad."),
        "strength": Option(
            "--strength",
            "X",
            "Fix the penalty's strength, and skip the cross-validation that would choose it.",
        ),
        "cv": Option(
            "--cv",
            "WHEN",
            "nested, the default, screens again in each fold. after screens only once, which "
            "makes the error optimistic.",
        ),
        "folds": Option("--folds", "N", "Cross-validate with this many folds. The default is 10."),
        "stability": Option(
            "--stability", None, "Add a column with the fraction of folds that chose each variable."
        ),
        "rescale": Option(
            "--rescale",
            None,
            "Give each variable the mean and standard deviation that it had in training, for a "
            "cohort from another platform. It needs 10 samples, and a similar mix of classes.",
        ),
    },
    "Experiment": {
        "design": Option(
            "--design",
            "NAME",
            "Simulate this correlation structure: iid, compound, group, ar, factor, extreme or "
            "sparse-factor.",
            get_args(Design),
        ),
        "n": Option("-n", "N", "Simulate this many samples."),
        "p": Option("-p", "N", "Simulate this many variables."),
        "r2": Option(
            "--r2",
            "X",
            "Let the true variables explain this proportion of the response's variance.",
        ),
        "errors": Option(
            "--errors",
            "NAME",
            "Draw the noise from this distribution: normal, exponential or t.",
            get_args(ErrorLaw),
        ),
        "methods": Option(
            "--method",
            "NAME",
            f"Compare this method, one of {', '.join(COMPARED)} (study only). The default is the "
            "first nine.",
            COMPARED,
        ),
        "penalties": Option(
            "--penalty", "NAME", "Compare this penalty, lasso or scad.", get_args(Penalty)
        ),
        "replicates": Option("--replicates", "N", "Simulate this many data sets for each setting."),
        "splits": Option(
            "--splits", "N", "Make this many random splits into training and test samples."
        ),
        "test_size": Option(
            "--test-size",
            "N",
            "Hold out this many samples, or this fraction if it is below 1. The default is a "
            "sixth.",
        ),
        "seed": Option(
            "--seed", "N", "Seed the random numbers. The same seed gives the same result."
        ),
    },
    "Output": {
        "output": Option(
            "-o --output",
            "FILE",
            "Write the results here, and not to standard output. A name that ends in .gz is "
            "compressed.",
        ),
        "matrix_file": Option(
            "-o --output",
            "FILE",
            "Write the matrix here. The name must end in .h5, .parquet, .tsv or .tsv.gz.",
        ),
        "sample_table": Option(
            "--sample-table", "FILE", "Write the samples' annotations here too, as TSV."
        ),
        "gram_file": Option("-o --output", "FILE", "Save the Gram matrix here."),
        "model_file": Option("--model", "FILE", "Save the model here, for rpc predict."),
        "names_only": Option(
            "--names-only", None, "Write only the variables' names, one on each line."
        ),
        "annotate": Option(
            "--annotate",
            "NAME",
            "Add these annotations of the variables as columns, as in chr,position. There are also "
            "mean, detected (the fraction that is not 0), and under lmm, beta and beta_se.",
        ),
        "as_json": Option("--json", None, "Write JSON."),
        "report": Option("--report", "FILE", "Record the run as JSON."),
        "plot": Option("--plot", "FILE", "Plot the results to a .png, .svg or .pdf file."),
        "quiet": Option(
            "-q --quiet", None, "Hide the summary and progress. Warnings are still shown."
        ),
        "debug": Option("--debug", None, "Show the traceback of an error."),
    },
    "Preprocessing": {
        "where": Option(
            "--where",
            "CONDITION",
            "Use only the samples that meet this condition, such as 'cell_type=B cells' or "
            "'age>=50'. All must hold, but several = on one name mean any of them.",
        ),
        "sum_by": Option(
            "--sum-by",
            "NAME",
            "Write the sum of the samples in each combination of these annotations (pseudobulk).",
        ),
        "keep": Option(
            "--keep", "FILE", "Use only the samples in this file, which has one name on each line."
        ),
        "remove": Option("--remove", "FILE", "Leave out the samples in this file."),
        "extract": Option(
            "--extract",
            "FILE",
            "Use only the variables in this file, which has one name on each line. The others are "
            "not adjusted for.",
        ),
        "exclude": Option("--exclude", "FILE", "Leave out the variables in this file."),
        "transform": Option(
            "--transform",
            "NAME",
            "Transform by none; tmm (edgeR's filter, normalisation and log counts per million, for "
            "differential expression); logcpm (plain log counts per million, for single cells and "
            "models); log2 (of x + 1); or rank (normal scores).",
        ),
        "top_variance": Option(
            "--top-variance", "N", "Rank only the N variables with the highest variance."
        ),
        "min_count": Option(
            "--min-count",
            "N",
            "Leave out a variable with fewer than N samples above its lowest value, or below its "
            "highest. Below 1, N is a fraction of the samples, and 0 keeps all. Only network has a "
            "default: 10, or n/10 if that is less.",
        ),
        "missing": Option(
            "--missing",
            "RULE",
            "If a variable has missing values, impute its mean (mean), take them as 0 (zero), "
            "leave it out (drop) or stop (error).",
        ),
    },
    "Reading DATA": {
        "samples_in": Option(
            "--samples-in", "WHERE", "Say whether the file has its samples in rows or in columns."
        ),
        "dataset": Option(
            "--dataset",
            "PATH",
            "Read this matrix of an HDF5 file, such as layers/counts, or this worksheet.",
        ),
        "variable_names": Option(
            "--variable-names",
            "FROM",
            "Take the variables' names from this column, HDF5 path or list file.",
        ),
        "sample_names": Option(
            "--sample-names",
            "FROM",
            "Take the samples' names from this column, HDF5 path or list file.",
        ),
        "columns": Option(
            "--columns",
            "PATTERN",
            "Read values only from the columns that match this pattern, such as 'LFQ *', in the "
            "header or in a line of measures below it.",
        ),
        "ignore_column": Option(
            "--ignore-column",
            "PATTERN",
            "Treat the column of this name, or those that match a pattern such as '*_mut', as "
            "annotation and not as values.",
        ),
        "stack": Option(
            "--stack",
            None,
            "Take the DATA files as different samples of the same variables, matched by name. "
            "There may be a file for each sample.",
        ),
        "na": Option("--na", "VALUE", "Treat this code, such as -9, as a missing value."),
        "header": Option("--header", "yes|no", "Say whether a first row of numbers is the header."),
        "decimal": Option(
            "--decimal",
            "MARK",
            "Say whether the decimal mark is a point or a comma, where 1,234 is ambiguous.",
        ),
    },
    "Resources": {
        "memory": Option(
            "--memory",
            "SIZE",
            "Cap the peak memory, as in 512M. The default is 2G or half the job's limit, and "
            "rises if the data needs more.",
        ),
        "threads": Option(
            "--threads", "N", "Use this many threads. The default is what the job was given."
        ),
        "tmpdir": Option(
            "--tmpdir", "DIR", "Put scratch files in this folder. The default is TMPDIR."
        ),
        "chunk_size": Option(
            "--chunk-size",
            "N",
            "Read this many variables at once. The default is what fits in memory.",
        ),
        "cluster": Option(
            "--cluster",
            "WHERE",
            "Run on the Dask cluster with this scheduler address or file, or start local:N.",
        ),
    },
}


@dataclasses.dataclass(frozen=True)
class _Argument:
    """A parameter of a command's function, or a field of a group. It may itself be a group."""

    name: str
    annotation: Any
    default: Any

    @property
    def is_group(self) -> bool:
        return dataclasses.is_dataclass(self.annotation)

    def members(self) -> list["_Argument"]:
        fields = dataclasses.fields(self.annotation)
        return [_Argument(field.name, field.type, field.default) for field in fields]


_IN_EVERY_COMMAND = [_Argument("quiet", bool, False), _Argument("debug", bool, False)]


def command(*without: str) -> Callable[[Command], Command]:
    """Offer each parameter as an option, and each field of a parameter that is an option group.

    `without` names fields that this command does not have. The function also receives
    the `observer`.
    """

    def decorate(function: Command) -> Command:
        arguments = _arguments_of(function)

        def run(quiet: bool, debug: bool, **given: Any) -> None:
            observer = ConsoleObserver(quiet)
            with boundary(debug, observer):
                values = _put_together(arguments, given)
                _configure_libraries(given.get("threads") or job_threads())
                function(**values, observer=observer)
                observer.conclude()

        offered = {
            argument.name: argument
            for argument in _take_apart(arguments + _IN_EVERY_COMMAND)
            if argument.name not in without
        }
        # Typer learns a command's name, help and options by inspecting its function.
        run.__name__ = function.__name__
        run.__doc__ = function.__doc__
        run.__signature__ = _typer_signature(offered)  # type: ignore[attr-defined]
        run.__annotations__ = {}  # or these would override those of the signature
        return run

    return decorate


def _arguments_of(function: Command) -> list[_Argument]:
    return [
        _Argument(parameter.name, parameter.annotation, parameter.default)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "observer"
    ]


def _take_apart(arguments: Sequence[_Argument]) -> list[_Argument]:
    """Replace each option group among the arguments by its fields."""
    singles = []
    for argument in arguments:
        if argument.is_group:
            singles += _take_apart(argument.members())
        else:
            singles.append(argument)
    return singles


def _put_together(arguments: Sequence[_Argument], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the value of each argument by name, building each group from its fields."""
    values = {}
    for argument in arguments:
        if argument.is_group:
            values[argument.name] = argument.annotation(**_put_together(argument.members(), given))
        elif given.get(argument.name) is None:
            values[argument.name] = argument.default
        else:
            values[argument.name] = given[argument.name]
    return values


def _typer_signature(offered: Mapping[str, _Argument]) -> inspect.Signature:
    """Build the signature that Typer reads: DATA, and then the options in the order of --help."""
    parameters = []
    if "data" in offered:
        parameters.append(_parameter("data", Annotated[list[str], _DATA]))
    for panel, options in PANELS.items():
        for name, option in options.items():
            if name in offered:
                parameters.append(_typer_option(offered[name], option, panel))
    return inspect.Signature(parameters)


def _typer_option(argument: _Argument, option: Option, panel: str) -> inspect.Parameter:
    annotation, default, help_text = argument.annotation, argument.default, option.help
    if get_origin(annotation) is Sequence:  # Typer repeats an option only if it is a list
        annotation = GenericAlias(list, get_args(annotation))
        default = list(default) if default else None
        help_text += " Repeatable."
    declaration = typer.Option(
        *option.flags.split(),
        metavar=option.metavar,
        help=help_text,
        rich_help_panel=panel,
        case_sensitive=False,
        autocompletion=(lambda: list(option.choices)) if option.choices else None,
        show_default=default is not None and default is not False,  # 0 is worth showing
    )
    return _parameter(argument.name, Annotated[annotation, declaration], default)


def _parameter(
    name: str, annotation: Any, default: Any = inspect.Parameter.empty
) -> inspect.Parameter:
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=default
    )


def _configure_libraries(threads: int) -> None:
    """Size the libraries' thread pools before they load, or each would take the whole machine."""
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        os.environ[name] = str(max(1, threads))
    # Arrow's own allocators keep what is freed, which would count against --memory.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
