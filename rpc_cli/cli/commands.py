"""The commands. Each imports the numerical code when it runs, so that --help starts fast."""

from collections.abc import Sequence
from dataclasses import replace
from inspect import Parameter, signature
from typing import Annotated

import typer

from rpc_cli.cli.options import Command, command
from rpc_cli.options.analysis import (
    FitOptions,
    NetworkOptions,
    PredictOptions,
    RefineOptions,
    ScreenOptions,
)
from rpc_cli.options.data import (
    Inputs,
    InspectOptions,
    OutputOptions,
    PreprocessOptions,
    ReadOptions,
    ResourceOptions,
    TraitOptions,
)
from rpc_cli.options.experiments import EvaluateOptions, Scenario, StudyOptions
from rpc_cli.runtime.observer import Observer

# The options that only an analysis of a response has.
OF_ANALYSES = (
    "response",
    "responses",
    "all_responses",
    "reference",
    "event",
    "covariate",
    "categorical",
    "extract",
    "exclude",
    "rank_only",
    "transform",
    "top_variance",
    "min_count",
    "missing",
)
_MODEL = typer.Argument(metavar="MODEL", help="The file that rpc select --model wrote.")


@command()
def screen(
    inputs: Inputs,
    options: ScreenOptions,
    to: OutputOptions,
    resources: ResourceOptions,
    observer: Observer,
) -> None:
    """Rank variables against a response.

    A score only ranks: its size depends on n, p and λ, and is not a measure of evidence.
    For p-values, give --method marginal or --method lmm.

    Example: rpc screen data.h5 --response TRIM32 --lambda p/n -k 100

    RNA-seq: rpc screen counts.csv -r tissue=tumour --subject patient --transform tmm
    --method marginal --fdr 0.05 --plot volcano.png

    GWAS: rpc screen study.bed --pheno traits.tsv -r HDL --method lmm --plot manhattan.png
    """
    from rpc_cli import workflows
    from rpc_cli.cli.run import start

    with start(resources, to, [*inputs.paths, options.gram], observer) as run:
        findings = workflows.screen(inputs, options, to, run.runtime)
        run.write(findings)


@command("all_responses", "reference", "event", "names_only", "annotate")
def network(
    inputs: Inputs,
    options: NetworkOptions,
    to: OutputOptions,
    resources: ResourceOptions,
    observer: Observer,
) -> None:
    """Find a gene's partners, or the whole network.

    The output has each pair once, strongest first, for Cytoscape or networkx. Its score is the
    correlation of two variables once the samples are whitened, which removes what all share.
    Without -r, every variable gets -k partners.

    Example: rpc network data.h5 -r TRIM32 -k 20 --plot partners.png

    Cells: rpc network atlas.h5ad --transform logcpm --subject donor_id -o edges.tsv
    """
    from rpc_cli import workflows
    from rpc_cli.cli.run import start

    with start(resources, to, [*inputs.paths, options.gram], observer) as run:
        run.write(workflows.network(inputs, options, to, run.runtime))


@command()
def refine(
    inputs: Inputs,
    options: RefineOptions,
    to: OutputOptions,
    resources: ResourceOptions,
    observer: Observer,
) -> None:
    """Give each variable a posterior inclusion probability (PIP).

    This is Bayesian variable selection by MCMC, as in fine-mapping. Correlated variables, such as
    SNPs in LD, split one signal's probability, so they are grouped. A low PIP does not prove that
    there is no association: to test that, use screen --method lmm.

    Example: rpc refine data.h5 --response TRIM32 --plot causes.png
    """
    from rpc_cli import workflows
    from rpc_cli.cli.run import start
    from rpc_cli.output.results import to_three_digits

    with start(resources, to, [*inputs.paths, options.gram], observer) as run:
        findings = workflows.refine(inputs, options, to, run.runtime)
        run.write(replace(findings, blocks=map(to_three_digits, findings.blocks)))


@command("responses", "all_responses", "reference", "rank_only", "names_only", "cluster")
def select(  # noqa: PLR0913
    inputs: Inputs,
    options: ScreenOptions,
    fit_options: FitOptions,
    to: OutputOptions,
    resources: ResourceOptions,
    observer: Observer,
    model_file: str | None = None,
) -> None:
    """Select features: screen, then fit a sparse linear, logistic or Cox model.

    The output has the non-zero coefficients, on the original scale. Covariates are not penalised.
    The summary says whether the model predicts held-out samples better than they do alone.

    Example: rpc select data.h5 --response TRIM32 -k 100 --model trim32.model

    Two classes: -r status=case --family binomial. More: -r subtype --family multiclass.
    Survival: -r months --event died.
    """
    from rpc_cli import workflows
    from rpc_cli.cli.run import start

    with start(resources, to, [*inputs.paths, options.gram], observer, model_file) as run:
        findings = workflows.select(inputs, options, fit_options, to, run.runtime)
        if model_file:
            workflows.save_model(findings, model_file, run.outputs)
        run.write(findings)


def _model_before_data(run: Command) -> Command:
    declared = signature(run)
    model = Parameter("model", Parameter.KEYWORD_ONLY, annotation=Annotated[str, _MODEL])
    parameters = [model, *declared.parameters.values()]
    run.__signature__ = declared.replace(parameters=parameters)  # type: ignore[attr-defined]
    return run


@_model_before_data
@command(*OF_ANALYSES, "names_only", "annotate", "cluster")
def predict(
    model: str,
    inputs: Inputs,
    options: PredictOptions,
    to: OutputOptions,
    resources: ResourceOptions,
    observer: Observer,
) -> None:
    """Apply a saved model to new samples.

    Variables and covariates are found by name. Where the new samples have the response, the
    summary says how well it was predicted, with 95% confidence intervals.

    Example: rpc predict status.model new.csv -o predictions.tsv
    """
    from rpc_cli import workflows
    from rpc_cli.cli.run import start

    with start(resources, to, [model, *inputs.paths], observer) as run:
        run.write(workflows.predict(model, inputs, options, run.runtime))


@command(
    "responses", "all_responses", "reference", "rank_only", "names_only", "annotate", "cluster"
)
def evaluate(
    inputs: Inputs,
    evaluation: EvaluateOptions,
    to: OutputOptions,
    resources: ResourceOptions,
    observer: Observer,
) -> None:
    """Measure prediction on held-out samples.

    Each split screens and fits on its training samples alone. The output has a row for each
    split, method and penalty, and by default for all of them. The summary also gives the
    baseline, which is the covariates alone.

    Example: rpc evaluate data.h5 --response TRIM32 --splits 20 --method RPC-auto --method SIS
    """
    from rpc_cli import workflows
    from rpc_cli.cli.run import start

    with start(resources, to, inputs.paths, observer) as run:
        run.write(workflows.evaluate(inputs, evaluation, run.runtime))


@command(*OF_ANALYSES, "subject", "covar", "cluster", "chunk_size")
def inspect(
    data: Sequence[str],
    reading: ReadOptions,
    traits: TraitOptions,
    resources: ResourceOptions,
    shown: InspectOptions,
    *,
    observer: Observer,
) -> None:
    """Say how a file is read.

    The output shows the format, orientation, sizes and first names, what each sample annotation
    holds, how --pheno is joined, and the memory that a screen needs. --names-only lists all the
    variables instead, as --extract takes them.

    Example: rpc inspect cells.h5ad
    """
    from rpc_cli import workflows
    from rpc_cli.cli.run import start
    from rpc_cli.output.inspect import write_inspection
    from rpc_cli.output.tables import write_names

    inputs = Inputs(list(data), reading, traits, PreprocessOptions())
    with start(resources, OutputOptions(), [], observer) as run:
        facts, names = workflows.inspect(inputs, run.runtime)
        with run.outputs.text(None) as file:
            if shown.names_only:
                write_names(file, names)
            else:
                write_inspection(file, facts, shown.as_json)
    observer.notes.clear()  # the output already holds all that the summary would say


@command(*OF_ANALYSES, "subject", "covar", "cluster")
def convert(
    inputs: Inputs,
    matrix_file: str,
    resources: ResourceOptions,
    sum_by: Sequence[str] = (),
    sample_table: str | None = None,
    *,
    observer: Observer,
) -> None:
    """Convert a matrix to HDF5, Parquet or TSV.

    HDF5 is the fastest to screen. It and Parquet keep names, symbols and annotations, with those
    of --pheno; TSV keeps names and values, at full precision.

    Example: rpc convert GSE5680_series_matrix.txt.gz -o data.h5

    Pseudobulk for edgeR or DESeq2: rpc convert cells.h5ad --sum-by donor_id --sum-by cell_type
    -o sums.tsv --sample-table samples.tsv
    """
    from rpc_cli import workflows
    from rpc_cli.cli.run import start

    with start(resources, OutputOptions(matrix_file), inputs.paths, observer, sample_table) as run:
        workflows.convert(inputs, sum_by, (matrix_file, sample_table), run.outputs, run.runtime)


@command("all_responses", "rank_only")
def gram(inputs: Inputs, gram_file: str, resources: ResourceOptions, observer: Observer) -> None:
    """Save the Gram matrix, so that later runs with --gram skip the first pass.

    The file serves any response, covariates and λ on the same samples and variables. Give a
    response, event or covariate here only if it changes those: by having missing values, with
    --top-variance, --subject or --transform tmm, or as a label in the matrix under logcpm.

    Example: rpc gram data.h5 -o data.gram
    """
    from rpc_cli import workflows
    from rpc_cli.cli.run import start

    with start(resources, OutputOptions(gram_file), inputs.paths, observer) as run:
        workflows.gram(inputs, gram_file, run.outputs, run.runtime)


@command("cluster")
def simulate(
    scenario: Scenario,
    matrix_file: str,
    resources: ResourceOptions,
    seed: int = 0,
    *,
    observer: Observer,
) -> None:
    """Write one simulated data set.

    The response is y. It is the sum of V1 to V9 (to V25 in sparse-factor), plus noise.

    Example: rpc simulate --design extreme -n 300 -p 100000 -o simulated.h5
    """
    from rpc_cli import workflows
    from rpc_cli.cli.run import start

    with start(resources, OutputOptions(matrix_file), [], observer) as run:
        workflows.simulate(scenario, seed, matrix_file, run.outputs, run.runtime)


@command("names_only", "annotate", "chunk_size")
def study(
    plan: StudyOptions, to: OutputOptions, resources: ResourceOptions, observer: Observer
) -> None:
    """Run the paper's simulation study.

    The output says how often each method keeps the true variables, in percent. The default is the
    paper's main table: all designs and methods, R² = 0.2 and normal errors.

    Example: rpc study --design extreme --method RPC1 --method SIS --replicates 20
    """
    from rpc_cli import workflows
    from rpc_cli.cli.run import start

    with start(resources, to, [], observer) as run:
        run.write(workflows.study(plan, run.runtime))
