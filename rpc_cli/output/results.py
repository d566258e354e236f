"""The results of `screen` and `refine`, as rows of the output and as the summary and report."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from rpc_cli.arrays import Array, Index, Strings, strings
from rpc_cli.dataset.cohort import Cohort
from rpc_cli.errors import DataError
from rpc_cli.formats.table import Axis
from rpc_cli.matrix import names
from rpc_cli.messages import counted, listing, number_text, quoted
from rpc_cli.methods.inference import HIGH_PIP, USUAL_FDR, MixedTests, ModeratedTests
from rpc_cli.methods.screen import Ranking
from rpc_cli.methods.summaries import SUMMARIES, Summaries
from rpc_cli.options.analysis import METHODS, ScreenOptions
from rpc_cli.output.tables import OutputRows, repeated
from rpc_cli.ridge.topk import Scored
from rpc_cli.runtime.observer import Observer

if TYPE_CHECKING:
    from rpc_cli.methods.refine.gibbs import PosteriorSummary, Refinement

FILE_INDEX = "file_index"
TAKEN_LABEL_SUFFIX = "_annotation"
RANKING_COLUMNS = (
    "rank",
    "variable",
    "score",
    "correlation",
    "symbol",
    "file_index",
    "response",
    "method",
    "lambda",
)
SUMMARISED_LISTS = 5  # lists that the summary describes one by one

EFFECTS = ("beta", "beta_se")  # which --annotate takes under lmm
SIGNIFICANT = 0.05
TRUSTED_DIGITS = 4
HIGH_PVE = 0.9

Answer = TypeVar("Answer", Ranking, "Refinement")


SAMPLED_COLUMNS = ("probability", "effect", "fdr", "group_probability")
REFINEMENT_COLUMNS = (
    "rank",
    "variable",
    "probability",
    "effect",
    "fdr",
    "group",
    "group_probability",
    "symbol",
    "file_index",
    "response",
)


@dataclass(frozen=True, eq=False)
class ExtraColumns:
    by_label: dict[str, Array | str]  # a value for every variable, or the name of a summary

    @classmethod
    def named(
        cls, wanted: Sequence[str], variables: Axis, taken: Collection[str], method: str = ""
    ) -> "ExtraColumns":
        """Look up the wanted annotations. A label that the output has `taken` gets a suffix."""
        labels = list(dict.fromkeys([*variables.annotations, FILE_INDEX]))
        own = {label.casefold() for label in labels}
        computed = (*SUMMARIES, *EFFECTS) if method == "lmm" else SUMMARIES
        labels += [label for label in computed if label not in own]
        whole = names.find(wanted, strings(labels))
        wanted = [
            x.strip() for text in wanted for x in ([text] if text in whole else text.split(","))
        ]
        found = names.find(wanted, strings(labels))
        by_label = {}
        for name in wanted:
            if name not in found or len(found[name].positions) > 1:
                raise DataError(
                    f"--annotate {quoted(name)} is not an annotation of the variables",
                    "it needs --method lmm"
                    if name in EFFECTS
                    else f"choose from {listing(labels, 20)}",
                )
            label = labels[found[name].positions[0]]
            values: Array | str = label
            if label in variables.annotations:
                values = variables.annotations[label].load()
            elif label == FILE_INDEX:
                values = np.arange(1, len(variables) + 1)
            by_label[_heading(label, taken, labels)] = values
        return cls(by_label)

    def of(
        self, rows: "Scored | PosteriorSummary", summaries: Summaries | None
    ) -> dict[str, Array]:
        def column(values: Array | str) -> Array:
            assert summaries
            if not isinstance(values, str):
                return values[rows.index]
            return getattr(rows, values) if values in EFFECTS else summaries.of(values, rows.index)

        return {label: column(values) for label, values in self.by_label.items()}


def _heading(label: str, taken: Collection[str], labels: Collection[str]) -> str:
    """Return the label, or if it is taken, a longer one that no other annotation has."""
    if label not in taken:
        return label
    heading = label + TAKEN_LABEL_SUFFIX
    while heading in labels:
        heading += TAKEN_LABEL_SUFFIX
    return heading


def columns_for(options: ScreenOptions) -> list[str]:
    return [*RANKING_COLUMNS, *options.entry.columns]


def symbols_of(variables: Axis, index: Index) -> Strings:
    return repeated("", len(index)) if variables.symbols is None else variables.symbols[index]


def ranking_block(ranking: Ranking, variables: Axis, extra: ExtraColumns) -> OutputRows:
    rows, count = ranking.rows, len(ranking.rows)
    lambdas = ranking.row_lambda
    if count and len(ranking.lambdas) < 2:
        lambdas = repeated(lambdas[0], count)  # which is formatted only once
    block = {
        "rank": ranking.rank,
        "variable": variables.names[rows.index],
        "score": rows.score,
        "correlation": rows.correlation,
        "symbol": symbols_of(variables, rows.index),
        "file_index": rows.index + 1,
        "response": repeated(ranking.response, count),
        "method": repeated(ranking.method, count),
        "lambda": lambdas,
    }
    tests = {label: getattr(rows, label) for label in METHODS[ranking.method].columns}
    return block | tests | extra.of(rows, ranking.summaries)


def sizes_of(answer: "Ranking | Refinement") -> str:
    return f"n = {len(answer.observed.samples):,}, p = {answer.p:,}"


def ranking_headline(ranking: Ranking) -> str:
    """Return the method, the sizes and any λ, to follow the response's name."""
    title = "moderated t-tests" if ranking.method == "marginal" else ranking.method.upper()
    text = f"by {title}: {sizes_of(ranking)}"
    if ranking.lambdas:
        text += f", λ = {listing(map(number_text, ranking.lambdas))}"
    return text


def describe_ranking(ranking: Ranking) -> dict[str, object]:
    """Return an entry of the report's `screens`."""
    lambda_: object = None
    if len(ranking.lambdas) == 1:
        lambda_ = ranking.lambdas[0]
    elif ranking.lambdas:
        lambda_ = list(ranking.lambdas)
    entry: dict[str, object] = {
        "response": ranking.response,
        "method": ranking.method,
        "lambda": lambda_,
        "samples": ranking.n,
        "variables": ranking.p,
        "k": len(ranking.rows),
    }
    if ranking.ebic is not None:
        entry["ebic"] = ranking.ebic.tolist()
    if isinstance(ranking.rows, MixedTests):
        model = ranking.rows.model
        entry |= {
            "share": model.pve,
            "share_pvalue": model.pve_pvalue,
            "inflation": model.inflation,
            "saddlepoint": model.is_corrected,
        }
    if isinstance(ranking.rows, ModeratedTests):
        tests = ranking.rows
        entry |= {"residual_df": tests.dof, "prior_df": tests.prior_dof}
        entry |= {"up": tests.up, "down": tests.down}
    return entry


def _ranking_line(ranking: Ranking) -> str:
    line = f"{ranking_headline(ranking)}, k = {len(ranking.rows):,}"
    return line if ranking.ebic is None else f"{line} (by eBIC)"


def _ranking_notes(ranking: Ranking, is_first: bool) -> Iterator[str]:
    if isinstance(ranking.rows, MixedTests):
        model = ranking.rows.model
        yield (
            f"All the variables together explain {model.pve:.1%} of the variance of "
            f"{ranking.response} (REML; p = {model.pve_pvalue:.2g} against 0%); the genomic "
            f"inflation factor is {model.inflation:.2f}"
        )
        found_nothing = not len(ranking.rows) or ranking.rows.qvalue[0] > USUAL_FDR
        if found_nothing and _has_hidden_signal(ranking):
            yield (
                "No one variable stands out, yet together they explain a significant share, so "
                "the signal is spread over many, or hidden by those that resemble it"
            )
        yield from _mixed_model_notes(ranking, model.is_corrected, found_nothing, model.pve)
    if isinstance(ranking.rows, ModeratedTests):
        tests = ranking.rows
        passing, listed = tests.up + tests.down, np.sum(tests.qvalue <= USUAL_FDR)
        remedy = f" (for all, give --fdr {USUAL_FDR} and no -k)" * bool(listed < passing)
        yield (
            f"At {USUAL_FDR:.0%} FDR, {passing:,} pass for {ranking.response}: {tests.up:,} up and "
            f"{tests.down:,} down; the list has {listed:,} of them{remedy * is_first}"
        )
        dof, prior_dof = tests.dof, tests.prior_dof if is_first else 0  # --report has them all
        if np.isinf(prior_dof):
            yield "The variances follow the mean as closely as chance allows, so that trend is used"
        elif prior_dof:
            yield (
                "Each variance is shrunk towards those of variables with a similar mean, which "
                f"adds {number_text(prior_dof, 3)} degrees of freedom to its own {dof:,}"
            )


def _has_hidden_signal(answer: "Ranking | Refinement") -> bool:
    return isinstance(answer.rows, MixedTests) and answer.rows.model.pve_pvalue < SIGNIFICANT


def _mixed_model_notes(
    answer: "Ranking | Refinement", is_corrected: bool, found_nothing: bool, pve: float
) -> Iterator[str]:
    response, summaries = answer.response, answer.summaries
    if is_corrected:
        yield (
            f"Applied the saddlepoint correction, since {response} is skewed or heavy-tailed, as "
            "with a rare class or an outlier"
        )
    if (found_nothing or pve >= HIGH_PVE) and summaries and summaries.suit_t_tests:
        yield (
            "This asks what each variable adds to all the others. To ask which variables differ, "
            "one at a time, use rpc screen --method marginal"
        )


def refinement_block(refinement: "Refinement", variables: Axis, extra: ExtraColumns) -> OutputRows:
    rows = refinement.rows
    return {
        "rank": np.arange(1, len(rows) + 1),
        "variable": variables.names[rows.index],
        "probability": rows.pip,
        "effect": rows.effect,
        "fdr": rows.fdr,
        "group": rows.group,
        "group_probability": rows.group_pip,
        "symbol": symbols_of(variables, rows.index),
        "file_index": rows.index + 1,
        "response": repeated(refinement.response, len(rows)),
        **extra.of(rows, refinement.summaries),
    }


def to_three_digits(block: OutputRows) -> OutputRows:
    """Round the sampled columns to three digits, since more would only show Monte Carlo error."""
    rounded = {
        label: np.array([float(f"{x:.3g}") for x in block[label]]) for label in SAMPLED_COLUMNS
    }
    return {**block, **rounded}


def verdict(refinement: "Refinement", pip: str = "PIP") -> str:
    """Say how many variables have a high PIP, which is called `pip`."""
    if not refinement.high_pip_groups:
        return f"No variable or group reaches a {pip} of {HIGH_PIP}"
    return (
        f"With a {pip} of {HIGH_PIP} or more: {counted(refinement.high_pip_groups, 'group')}, "
        f"and within them {counted(refinement.high_pip_variables, 'variable')}"
    )


def describe_refinement(refinement: "Refinement") -> dict[str, object]:
    """Return an entry of the report's `screens`."""
    return {
        "response": refinement.response,
        "method": "refine",
        "samples": len(refinement.observed.samples),
        "variables": refinement.p,
        "k": len(refinement.rows),
        "candidates": refinement.candidates,
        "sure_variables": refinement.high_pip_variables,
        "sure_groups": refinement.high_pip_groups,
        "background_share": refinement.random_effect_pve,
        "saddlepoint": refinement.is_corrected,
    }


def _refinement_notes(refinement: "Refinement") -> Iterator[str]:
    yield (
        f"Refined {refinement.response}: {sizes_of(refinement)}, "
        f"{refinement.candidates:,} candidates; the random effects explain "
        f"{refinement.random_effect_pve:.0%} of the residual variance"
    )
    yield f"{verdict(refinement, 'posterior inclusion probability')} ({refinement.response})"
    yield from _mixed_model_notes(
        refinement,
        refinement.is_corrected,
        not refinement.high_pip_groups,
        refinement.random_effect_pve,
    )


class ListSummary:
    """A summary of lists as they pass: all of them for the report, and the first few as notes."""

    def __init__(self, fdr: float | None, cohort: Cohort, observer: Observer) -> None:
        self._fdr, self._cohort, self._observer = fdr, cohort, observer
        self._screened: dict[str, list[str]] = {}  # the responses that share each line
        self._notes: list[str] = []
        self._screens: list[dict[str, object]] = []
        self._digits: dict[int, str] = {}  # a response with each count of correct digits

    def record_each(self, answers: Iterable[Answer]) -> Iterator[Answer]:
        for answer in answers:
            self._add(answer)
            yield answer
        for line, responses in self._screened.items():
            self._observer.note(f"Screened {', '.join(responses)} {line}")
        for note in self._notes:
            self._observer.note(note)
        if (more := len(self._screens) - SUMMARISED_LISTS) > 0:
            self._observer.note(f"… and {more:,} more lists, which --report describes")
        if self._digits:
            self._note_digits(min(self._digits))

    def report(self) -> dict[str, Any]:
        digits = {"digits": min(self._digits)} if self._digits else {}
        return {"screens": self._screens, **digits}

    def titled(self, answer: Answer) -> Answer:
        """Call a response by its symbol, as users do."""
        return replace(answer, response=self._cohort.shown(answer.response))

    def _add(self, answer: Answer) -> None:
        self._screens.append(
            describe_ranking(answer) if isinstance(answer, Ranking) else describe_refinement(answer)
        )
        answer = self.titled(answer)
        if answer.digits is not None:
            self._digits.setdefault(answer.digits, answer.response)
        if len(self._screens) > SUMMARISED_LISTS:
            return
        if isinstance(answer, Ranking):
            self._screened.setdefault(_ranking_line(answer), []).append(answer.response)
            self._notes += _ranking_notes(answer, is_first=len(self._screens) == 1)
        else:
            self._notes += _refinement_notes(answer)
        is_counted = isinstance(answer.rows, ModeratedTests) and self._fdr == USUAL_FDR
        if self._fdr is not None and not (is_counted and len(answer.rows)):
            self._notes.append(self._fdr_note(answer))

    def _fdr_note(self, answer: "Ranking | Refinement") -> str:
        count, response = len(answer.rows), answer.response
        if not count:
            comfort = "" if _has_hidden_signal(answer) else ", which is a valid result"
            return f"No variable passes --fdr {self._fdr:g} for {response}{comfort}"
        return f"Listed {counted(count, 'variable')} within --fdr {self._fdr:g} for {response}"

    def _note_digits(self, digits: int) -> None:
        kept = f"about {digits} digits of the top scores for {self._digits[digits]}"
        if digits >= TRUSTED_DIGITS:
            self._observer.note(f"Single precision kept {kept}")
        else:
            self._observer.warn(
                f"single precision kept only {kept}, as happens with nearly collinear samples or "
                "variables and a small λ, or a variable that nearly repeats a covariate; give "
                "--precision double"
            )
