"""Options of `simulate`, `study` and `evaluate`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Literal, get_args

from rpc_cli.errors import UsageError
from rpc_cli.options.analysis import (
    PAPER_LAMBDAS,
    FamilyName,
    FitOptions,
    Penalty,
    RefineOptions,
    Scheme,
    ScreenOptions,
)
from rpc_cli.options.checks import OptionGroup, choose, require_at_least

Design = Literal["iid", "compound", "group", "ar", "factor", "extreme", "sparse-factor"]
ErrorLaw = Literal["normal", "exponential", "t"]


PAPER_METHODS = {
    "RPC1": ScreenOptions("rpc", [PAPER_LAMBDAS[0]]),
    "RPC2": ScreenOptions("rpc", [PAPER_LAMBDAS[1]]),
    "RPC3": ScreenOptions("rpc", [PAPER_LAMBDAS[2]]),
    "URPC": ScreenOptions("rpc", union=True),
    "UBITS": ScreenOptions("bits", union=True),
    "HOLP": ScreenOptions("holp"),
    "FR": ScreenOptions("fr"),
    "SIS": ScreenOptions("sis"),
    "RPC-auto": ScreenOptions("rpc", ["auto"]),
}
COMPARED: dict[str, ScreenOptions | RefineOptions] = {
    **PAPER_METHODS,
    "rpc": ScreenOptions("rpc"),
    "bits": ScreenOptions("bits"),
    "lmm": ScreenOptions("lmm"),
    "marginal": ScreenOptions("marginal"),
    "refine": RefineOptions(),
}


@dataclass(frozen=True)
class Scenario(OptionGroup):
    """One setting of the simulation study."""

    design: Design = "iid"
    n: int = 300
    p: int = 5000
    r2: float = 0.2
    errors: ErrorLaw = "normal"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least("-n", self.n, 3)
        require_at_least(f"-p for the {self.design} design", self.p, self.true_count)
        if not 0 < self.r2 < 1:
            raise UsageError(f"--r2 must lie between 0 and 1, not {self.r2:g}")

    @property
    def true_count(self) -> int:
        """The number of variables, from the first on, that make up the response."""
        return 25 if self.design == "sparse-factor" else 9


@dataclass(frozen=True)
class ComparisonOptions:
    """The methods that an experiment compares."""

    methods: Sequence[str] = ()
    k: str = "n"
    seed: int = 0

    def __post_init__(self) -> None:
        require_at_least("--seed", self.seed, 0)
        self.method_options()  # which checks the names

    def method_options(self) -> dict[str, ScreenOptions | RefineOptions]:
        names = choose("--method", self.methods or list(PAPER_METHODS), list(COMPARED))
        return {name: replace(COMPARED[name], k=self.k) for name in names}

    @property
    def uses_gram(self) -> bool:
        return any(options.uses_gram for options in self.method_options().values())


@dataclass(frozen=True)
class StudyOptions(ComparisonOptions):
    """The options of the simulation study."""

    design: Sequence[str] = ()
    n: int = Scenario.n
    p: int = Scenario.p
    r2: Sequence[float] = (Scenario.r2,)
    errors: Sequence[str] = (Scenario.errors,)
    replicates: int = 100

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least("--replicates", self.replicates, 1)
        self.scenarios()  # which check themselves

    def scenarios(self) -> list[Scenario]:
        laws = choose("--errors", self.errors, get_args(ErrorLaw))
        designs = choose("--design", self.design, get_args(Design))
        cells = product(laws, dict.fromkeys(self.r2), designs)
        return [Scenario(design, self.n, self.p, r2, law) for law, r2, design in cells]


@dataclass(frozen=True)
class EvaluateOptions(ComparisonOptions):
    """The options of the evaluation on random splits."""

    family: FamilyName | None = None
    penalties: Sequence[str] = ()
    cv: Scheme | None = None
    folds: int | None = None
    splits: int = 100
    test_size: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least("--splits", self.splits, 1)
        self.fits(get_args(Penalty))  # which check themselves
        if "refine" in self.method_options():
            raise UsageError(
                "refine gives inclusion probabilities, and cannot be the screen of a model",
                "try lmm",
            )
        size = self.test_size
        if size is not None and not (0 < size < 1 or size % 1 == 0):
            raise UsageError(f"--test-size must be a count, or a fraction below 1, not {size:g}")

    def fits(self, default_penalties: Sequence[Penalty]) -> list[FitOptions]:
        """Return the options of each model to fit. They differ only in the penalty."""
        return [
            FitOptions(self.family, penalty, cv=self.cv, folds=self.folds)
            for penalty in choose(
                "--penalty", self.penalties or default_penalties, get_args(Penalty)
            )
        ]

    def test_count(self, n: int) -> int:
        size = 1 / 6 if self.test_size is None else self.test_size  # the paper's 20 of 120
        return round(size * n if 0 < size < 1 else size)
