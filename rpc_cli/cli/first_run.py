"""What -h shows: the options of a first run, on one screen. --help shows them all."""

import inspect
import re
import textwrap

from rpc_cli.cli.options import PANELS, Command

WIDTH = 79
# The options that a first run may need, each in a few words. A command shows those that it has.
BRIEFLY = {
    "response": "a variable or a trait; status=case for one level",
    "reference": "compare each level of the response with this one",
    "pheno": "a table of traits, joined by sample name",
    "covariate": "adjust for this",
    "subject": "each sample's patient or donor, if some have several",
    "where": "use only the samples that meet it, as in tissue=liver",
    "transform": "for counts: tmm, or logcpm for cells and models",
    "method": "marginal for fold changes and p-values; lmm for GWAS",
    "lambda_": "the ridge penalty; the default is chosen from the data",
    "k": "how many to list, or all",
    "fdr": "list all that pass this false discovery rate",
    "family": "gaussian, binomial or multiclass",
    "rescale": "the samples are from another platform",
    "sum_by": "sum the cells in each combination (pseudobulk)",
    "min_count": "leave out variables that few samples have; 0 keeps all",
    "samples_in": "rows or columns, if rpc cannot tell",
    "dataset": "which matrix, such as layers/counts",
    "stack": "the files hold different samples, even one each",
    "design": "how the variables are correlated",
    "n": "the number of samples",
    "p": "the number of variables",
    "output": "write the results here, as TSV",
    "matrix_file": "write the matrix here: .h5, .parquet or .tsv",
    "gram_file": "save the Gram matrix here",
    "sample_table": "write the samples' annotations here, as TSV",
    "model_file": "save the model here, for rpc predict",
    "plot": "draw the results, as .png, .svg or .pdf",
    "memory": "a cap, such as 512M",
}
OF_NETWORK = {
    "response": "list only this variable's partners",
    "k": "how many partners each gets; the default is 10",
}
COLUMNS = {
    "screen": "score, which ranks, and the ordinary correlation after any covariates. lmm and "
    "marginal add pvalue and qvalue (the FDR). For marginal, score is t, and effect is the log2 "
    "fold change if the values are logarithms, as tmm makes them.",
    "network": "variable and partner; score, their correlation without what all variables share; "
    "the ordinary correlation; and rank and partner_rank, the place of each in the other's list "
    "(NA if it is not in it).",
    "refine": "probability (the PIP); effect, for one standard deviation; fdr, down to that row; "
    "and the group of correlated variables, with its group_probability.",
}


def short_help(command: Command) -> str:
    name, parameters = command.__name__, inspect.signature(command).parameters
    purpose, *paragraphs = (" ".join(x.split()) for x in str(command.__doc__).split("\n\n"))
    arguments = " MODEL" * ("model" in parameters) + " DATA..." * ("data" in parameters)
    lines = [f"Usage: rpc {name}{arguments} [OPTIONS]", "", *textwrap.wrap(purpose, WIDTH), ""]
    declared = {key: option for panel in PANELS.values() for key, option in panel.items()}
    for key, text in (BRIEFLY | OF_NETWORK if name == "network" else BRIEFLY).items():
        if key in parameters:
            flags = f"{declared[key].flags.replace(' ', ', ')} {declared[key].metavar or ''}"
            lines.append(f"  {flags:<22}{text}")
    lines.append("")
    if name in COLUMNS:
        lines += [*textwrap.wrap(f"The output has {COLUMNS[name]}", WIDTH), ""]
    lines += [_continued(paragraph) for paragraph in paragraphs if f": rpc {name}" in paragraph]
    return "\n".join([*lines, "", f"rpc {name} --help lists every option."])


def _continued(example: str) -> str:
    """Break a command before its options, so that a shell takes it as it is shown."""
    first, *options = re.split(" (?=-)", example)
    lines = [first]
    for option in options:
        if len(f"{lines[-1]} {option} \\") > WIDTH:
            lines.append("   ")
        lines[-1] += f" {option}"
    return " \\\n".join(lines)
