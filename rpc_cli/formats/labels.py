"""What a column's or dataset's label says about its contents, and patterns that choose labels."""

import glob
import re
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import islice, takewhile
from typing import Literal

from rpc_cli.options.data import Orientation

Role = Literal["variable", "sample"]

_VARIABLE_WORDS = (
    "gene|feature|probe|probeset|transcript|protein|peptide|snp|variant|marker|var|variable|"
    "phenotype|target|metabolite|cpg|mirna|ensembl|ensemblgene|entrez|entrezgene"
)
_SAMPLE_WORDS = (
    "sample|cell|barcode|subject|patient|individual|participant|donor|obs|observation|"
    "specimen|animal|mouse|rat|model|depmap|cellline"
)
_SYMBOLS = re.compile(r"(pr|hugo|hgnc|mgi|external)?(gene)?symbols?|(external)?gene(name)?s?")
_VARIABLES = re.compile(rf"({_VARIABLE_WORDS})s?(name|id)?s?|idref|rsid|compositeelementref")
_SAMPLES = re.compile(rf"({_SAMPLE_WORDS})s?(name|id|identifier|barcode)?s?|iid|geoaccession")
_EITHER = re.compile(
    r"(id|identifier|accession|name)s?|index|(row|col|column)(name)?s?|indexlevel\d+|unnamed0"
)
# Words that name a variable as readily as they label a column of names.
_ALSO_MEASURED = re.compile(r"phenotype|target|protein|marker|model|obs|cells|var")
_ENDS_IN_ID = re.compile(r"(?i:[\W_]ids?)$|[a-z]I[dD]$")  # run_id or runID, but not lipid
_ANNOTATIONS = re.compile(
    r"chr|chrom|chromosome|start|end|stop|pos|position|strand|(effective|eff|gene)?length|width|"
    r"entrez(gene)?(id)?|description|cytoband|locusid|"
    # Statistics that DESeq2, limma, edgeR or a spreadsheet put beside the samples.
    r"basemean|aveexpr|logcpm|log2?(fc|foldchange)|lfcse|stat|(adj)?p(val|value|adj)|fdr|"
    r"mean|average|median|total|sum|stdev"
)
# Within a longer label, as in StartPosition. Not pos or rt, which also describe samples.
_ANNOTATION_WORDS = re.compile(
    r"chr|chrom|chromosome|start|end|stop|position|strand|length|locus|entrez|coordinate|"
    r"mz|mass|weight|retention|charge|score|probability|fdr|padj|pvalue|qvalue|fold"
)
# And the words that describe samples. With a digit they are genes, as BMI1 and RIN2 are.
_TRAIT_WORDS = re.compile(
    r"lane|batch|plate|well|slide|qc|rin|subject|patient|donor|id|age|sex|gender|bmi|grade|stage|"
    r"time|days?|months?|years?|followup|survival|status|event|dmfs|rfs|pfs|dfs|os"
)
_WORDS_AND_DIGITS = re.compile(r"(?:[A-Z]+(?![a-z])|[A-Z]?[a-z]+)(?:\d\w*)?")

_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_LISTS_VARIABLES = re.compile(r"(analyte|assay|compound|olink|precursor|otu|taxon)s?(name|id)?")
_SAMPLE_NAME = re.compile(
    r"(sample|subject|patient|individual|participant|donor|specimen|animal|mouse|rat)[\W_]*\d|"
    r"(gsm|[sed]r[rsx]|sam[ned][a-z]?)\d{3}|(tcga|gtex)[-._]",
    re.IGNORECASE,
)
_SUBJECT_WORDS = "subject|donor|patient|indiv|individual|participant|animal|mouse"
_SUBJECTS = rf"(id)?({_SUBJECT_WORDS})|.*({_SUBJECT_WORDS})(id|name|number|barcode)"
# The labels of the two alleles: in a .bed and what is converted from one, and in a .traw.
ALLELE_LABELS = (("allele", "other_allele"), ("COUNTED", "ALT"))

# Labels without case or punctuation, the likeliest first.
CHROMOSOME_LABELS = ("chr", "chrom", "chromosome", "chromosomename", "seqname", "seqnames")
POSITION_LABELS = ("position", "pos", "bp", "start", "chromstart", "startposition", "tss")
NO_CHROMOSOME = ("", ".", "-", "0", "na", "n/a", "nan", "none", "null")  # PLINK writes 0

NAMES_JUDGED = 200


def plain(label: str) -> str:
    """Return the label without letter case or punctuation."""
    return re.sub(r"[\W_]", "", label.casefold())


def role(label: str) -> Role | None:
    """Return whether the label speaks of variables or of samples."""
    text = plain(label)
    if _VARIABLES.fullmatch(text) or _SYMBOLS.fullmatch(text):
        return "variable"
    if _SAMPLES.fullmatch(text):
        return "sample"
    return None


def samples_in(row_label: str) -> Orientation | None:
    """Return where the samples are, judging by the label of the row names."""
    found = role(row_label)
    if found == "sample":
        return "rows"
    if found == "variable":
        return "columns"
    return None


def read_as_samples(names: Iterable[str]) -> bool:
    """Return whether most are named as only samples are: Sample001, or GSM475065."""
    first = list(islice(names, NAMES_JUDGED))
    return sum(bool(_SAMPLE_NAME.match(name)) for name in first) > len(first) / 2


def lists_variables(label: str) -> bool:
    """Return whether a text column of this label names variables, and is not a trait."""
    text = plain(label)
    if text in ("phenotype", "target"):
        return False
    return role(label) == "variable" or bool(_LISTS_VARIABLES.fullmatch(text))


def names_samples(label: str) -> bool:
    """Return whether the label says so outright, where a patient or a family might be meant."""
    return bool(re.fullmatch(r"sample(id|name)?|iid", plain(label)))


def names_subjects(label: str) -> bool:
    """Return whether the label is that of a subject's id, as donor and bcr_patient_barcode are."""
    return bool(re.fullmatch(_SUBJECTS, plain(label)))


def names_specimens(label: str) -> bool:
    """Return whether the label is one that single cells have for the sample that they are from."""
    return names_samples(label) or plain(label) == "origident"


def is_symbol(label: str) -> bool:
    return bool(_SYMBOLS.fullmatch(plain(label)))


def is_identifier(label: str) -> bool:
    """Return whether a column of this label holds names, even if they look like numbers."""
    text = plain(label)
    if _ALSO_MEASURED.fullmatch(text):
        return False
    if text in ("", "fid") or _ENDS_IN_ID.search(label):
        return True
    return _labels_names(label)


def _labels_names(label: str) -> bool:
    """Return whether this is a usual label for the names of samples, of variables or of either."""
    return role(label) is not None or bool(_EITHER.fullmatch(plain(label)))


def is_annotation(label: str) -> bool:
    """Return whether a numeric column of this label describes variables, and is no sample."""
    names_variables = bool(label) and is_identifier(label) and role(label) != "sample"
    return names_variables or bool(_ANNOTATIONS.fullmatch(plain(label)))


def hints_at_annotation(label: str) -> bool:
    """Return whether the label holds a word that describes variables. A sample's name might too."""
    words = [plain(label), *map(str.lower, _WORDS.findall(label.replace("m/z", "mz")))]
    return any(map(_ANNOTATION_WORDS.fullmatch, words))


def hints_at_trait(label: str) -> bool:
    """Return whether the label holds a word that describes samples, as 'Subject number' does."""
    words = [plain(label), *map(str.lower, _WORDS_AND_DIGITS.findall(label))]
    return any(map(_TRAIT_WORDS.fullmatch, words))


def best_name(labels: Iterable[str]) -> str | None:
    """Return the label most likely to hold names: an identifier before a symbol, an index last."""
    return min(filter(_labels_names, labels), key=_drawbacks_as_names, default=None)


def _drawbacks_as_names(label: str) -> tuple[bool, bool, bool]:
    """Return the reasons against taking this label for the names, the strongest first."""
    text = plain(label)
    is_generic = bool(_EITHER.fullmatch(text)) and not text.startswith(("id", "accession"))
    says_id = text.endswith(("id", "ids", "accession"))
    return is_generic, is_symbol(label), not says_id


def ignored(header: Sequence[str], patterns: Sequence[str]) -> set[str]:
    """Return the labels that --ignore-column means: a very name, or else a pattern's matches."""
    names = set(header).intersection(patterns) if patterns else set()
    others = [pattern for pattern in patterns if pattern not in names]
    return names | {label for label in header if others and matches_any(label, others)}


def matches_any(name: str, patterns: Sequence[str]) -> bool:
    """Return whether a name matches any pattern.

    A label that holds brackets also matches itself.
    """
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)


def patterns_for(wanted: Sequence[str], unwanted: Sequence[str]) -> list[str]:
    """Return shell-style patterns, one if possible, that match the wanted labels and no others."""
    prefix = _common_start(wanted)
    suffix = _common_start([name[len(prefix) :][::-1] for name in wanted])[::-1]
    middles = [name[len(prefix) : len(name) - len(suffix)] for name in wanted]
    first, last = _any_of(text[:1] for text in middles), _any_of(text[-1:] for text in middles)
    lengths = sorted({len(text) for text in middles})
    by_length = ["?" * length for length in lengths]
    for wildcards in (["*"], [f"*{last}"], [f"{first}*"], [f"{first}*{last}"], by_length):
        patterns = [glob.escape(prefix) + middle + glob.escape(suffix) for middle in wildcards]
        is_complete = all(matches_any(name, patterns) for name in wanted)
        if is_complete and not any(matches_any(name, patterns) for name in unwanted):
            return patterns
    return [glob.escape(name) for name in dict.fromkeys(wanted)]


def _common_start(names: Sequence[str]) -> str:
    agreeing = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in agreeing)


def _any_of(characters: Iterator[str]) -> str:
    distinct = "".join(sorted(set(characters)))
    return "[0-9]" if distinct.isdigit() else f"[{distinct}]"
