"""Options of the screen, of `refine`, of a network and of a model, and the table of methods."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

from rpc_cli.errors import UsageError
from rpc_cli.messages import quoted
from rpc_cli.options.checks import Expression, OptionGroup, require_at_least
from rpc_cli.options.data import Precision

PAPER_LAMBDAS = ("p/n", "n*log(n)/p", "n/p")
# The names that study and evaluate take from the paper, and how a screen asks for each.
PAPER_NAMES = {
    "rpc1": "--lambda p/n",
    "rpc2": "--lambda 'n*log(n)/p'",
    "rpc3": "--lambda n/p",
    "rpc-auto": "--lambda auto",
    "urpc": "--union",
    "ubits": "--method bits --union",
}


Penalty = Literal["lasso", "scad"]
PENALTY_NAMES = {"lasso": "Lasso", "scad": "SCAD"}
FamilyName = Literal["gaussian", "binomial", "multiclass"]
Scheme = Literal["nested", "after"]


@dataclass(frozen=True)
class Method:
    """A screening method. Its functions are named within rpc_cli.methods, and imported on use."""

    ranking: str
    default_lambda: str | None = None  # None if it has no λ
    auto: str | None = None  # what chooses λ for --lambda auto
    uses_gram: bool = False
    uses_spectrum: bool = False  # the eigendecomposition of that matrix
    adjustment: str | None = "evidence:against_all"  # what its added-variable plots show
    default_length: str = "n"
    columns: tuple[str, ...] = ()  # that it adds to the output
    imputes: bool = True  # otherwise it fits each variable to the samples that have it
    ranks_together: bool = False  # it takes a list of (context, screens), to share a pass

    @property
    def gives_pvalues(self) -> bool:
        return "pvalue" in self.columns


TESTS = ("pvalue", "qvalue")
METHODS = {
    "rpc": Method(
        "rpc:rank_together", "auto", "rpc:auto_lambdas", uses_gram=True, ranks_together=True
    ),
    "lmm": Method(
        "lmm:rank", "auto", "lmm:auto_lambdas", uses_gram=True, uses_spectrum=True, columns=TESTS
    ),
    "marginal": Method(
        "marginal:rank",
        imputes=False,
        adjustment=None,
        default_length="100",
        columns=(*TESTS, "effect", "se"),
    ),
    "holp": Method("holp:rank", "0", "rpc:auto_lambdas", uses_gram=True),
    "sis": Method("sis:rank", adjustment=None),
    "fr": Method("forward:rank_by_fr", adjustment="evidence:against_earlier"),
    "bits": Method("forward:rank_by_bits", "p/n", adjustment="evidence:against_earlier"),
}


@dataclass(frozen=True)
class ScreenOptions(OptionGroup):
    """The options that say which rankings to make of each response."""

    method: str = "rpc"
    lambda_: Sequence[str] = ()
    k: str | None = None
    union: bool = False
    gram: str | None = None
    fdr: float | None = None
    precision: Precision = "double"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method_name in PAPER_NAMES:
            raise UsageError(
                f"--method {self.method} is a name for study and evaluate",
                f"here, give {PAPER_NAMES[self.method_name]}",
            )
        if self.method_name == "refine":
            raise UsageError("refine is a command of its own: rpc refine DATA --response NAME")
        if self.method_name not in METHODS:
            raise UsageError(
                f"--method must be one of {', '.join(METHODS)}, not {quoted(self.method)}"
            )
        if self.length not in ("all", "ebic"):
            Expression(self.length, "-k", least=1)
        _check_fdr(self.fdr)
        for text in self.lambda_:
            if text != "auto":
                Expression(text, "--lambda", least=0)
        self._refuse_meaningless()

    def _refuse_meaningless(self) -> None:
        name = self.method_name
        if not self.has_lambda and (self.lambda_ or self.union):
            raise UsageError(f"--method {name} has no λ", "drop --lambda and --union")
        if "auto" in self.lambda_ and not self.entry.auto:
            raise UsageError(
                "--lambda auto needs a Gram matrix", f"give {name} a value such as p/n"
            )
        if self.union and len(self.lambdas) == 1:
            raise UsageError("--union merges several lists", "give two or more --lambda, or none")
        if self.gram and not self.uses_gram:
            raise UsageError(f"--method {name} uses no Gram matrix", "drop --gram")
        if self.precision == "single" and not self.uses_gram:
            raise UsageError(f"--method {name} uses no Gram matrix", "drop --precision")
        _check_precision(self.precision, self.gram)
        if self.fdr is not None and not self.entry.gives_pvalues:
            raise UsageError(
                f"--method {name} only ranks, and --fdr needs p-values",
                "give --method marginal to test each variable alone or --method lmm to adjust for "
                "the others, or use rpc refine",
            )
        if self.union and self.entry.gives_pvalues:
            raise UsageError("the best of several p-values is not a p-value", "drop --union")

    def require_one_list(self) -> None:
        if self.lists_per_response > 1:
            raise UsageError(
                "select fits one list", "give one --lambda, or merge them with --union"
            )

    @property
    def method_name(self) -> str:
        return self.method.lower()

    @property
    def entry(self) -> Method:
        return METHODS[self.method_name]

    @property
    def uses_gram(self) -> bool:
        return self.entry.uses_gram

    @property
    def uses_spectrum(self) -> bool:
        return self.entry.uses_spectrum

    @property
    def length(self) -> str:
        """The value of -k, or its default."""
        return _length(self.k, self.fdr, default=self.entry.default_length)

    @property
    def has_lambda(self) -> bool:
        return self.entry.default_lambda is not None

    @property
    def lambdas(self) -> Sequence[str]:
        """The λ of each screen. A method without one behaves as λ = 0."""
        if self.lambda_:
            return tuple(dict.fromkeys(self.lambda_))
        if self.union:
            return PAPER_LAMBDAS
        return (self.entry.default_lambda or "0",)

    @property
    def lists_per_response(self) -> int:
        return 1 if self.union else len(self.lambdas)


@dataclass(frozen=True)
class RefineOptions(OptionGroup):
    """The options of `refine`."""

    k: str | None = None
    fdr: float | None = None
    gram: str | None = None
    precision: Precision = "double"
    sweeps: int = 500
    seed: int = 0

    uses_gram = uses_spectrum = True

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_precision(self.precision, self.gram)
        if self.length == "ebic":
            raise UsageError(
                "-k ebic is for a screen", "for a list that the data decides, give --fdr"
            )
        if self.length != "all":
            Expression(self.length, "-k", least=1)
        _check_fdr(self.fdr)
        require_at_least("--sweeps", self.sweeps, 1)
        require_at_least("--seed", self.seed, 0)

    @property
    def length(self) -> str:
        """The value of -k, or its default."""
        return _length(self.k, self.fdr, default="20")


@dataclass(frozen=True)
class NetworkOptions(OptionGroup):
    """The options of `network`."""

    lambda_: str | None = None
    k: str | None = None
    gram: str | None = None

    uses_gram, uses_spectrum = True, False
    precision: ClassVar[Precision] = "double"  # the scores are exact

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.length == "ebic":
            raise UsageError("-k ebic is for a screen", "give a number of partners")
        if self.length != "all":
            Expression(self.length, "-k", least=1)
        if self.penalty != "auto":
            Expression(self.penalty, "--lambda", least=0)

    @property
    def length(self) -> str:
        """The value of -k, or its default."""
        return _length(self.k, None, default="10")

    @property
    def penalty(self) -> str:
        """The value of --lambda, or its default."""
        return "auto" if self.lambda_ is None else self.lambda_


AnalysisOptions = ScreenOptions | RefineOptions | NetworkOptions


def _length(k: str | None, fdr: float | None, default: str) -> str:
    if k is not None:
        return k
    return default if fdr is None else "all"


def _check_precision(precision: Precision, gram: str | None) -> None:
    if gram and precision == "single":
        raise UsageError("--gram has the Gram matrix already, in double", "drop --precision")


def _check_fdr(fdr: float | None) -> None:
    if fdr is not None and not 0 < fdr <= 1:
        raise UsageError(f"--fdr must be a fraction above 0 and up to 1, such as 0.05, not {fdr:g}")


@dataclass(frozen=True)
class FitOptions(OptionGroup):
    """The options that say how to fit a model to the screened variables."""

    family: FamilyName | None = None
    penalty: Penalty = "lasso"
    strength: float | None = None
    cv: Scheme | None = None
    folds: int | None = None
    seed: int = 0
    stability: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least("--folds", self.folds, 2)
        require_at_least("--seed", self.seed, 0)
        if self.strength is None:
            return
        if not 0 < self.strength < float("inf"):
            raise UsageError(f"--strength must be a positive number, not {self.strength:g}")
        if self.folds is not None or self.cv is not None or self.stability:
            raise UsageError(
                "--strength replaces cross-validation", "drop it, or --folds, --cv and --stability"
            )

    @property
    def is_nested(self) -> bool:
        return self.strength is None and self.cv != "after"


@dataclass(frozen=True)
class PredictOptions(OptionGroup):
    """The options that say how to apply a model, and how to measure it."""

    rescale: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least("--seed", self.seed, 0)
