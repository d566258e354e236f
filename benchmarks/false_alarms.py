"""python -m benchmarks.false_alarms [DATA ...]: findings for random labels, which are all false.

DATA is a CSV with a row for each sample, whose subjects are labelled, or an .h5ad of counts, whose
cells are. A simulated atlas comes last. The exit code is 1 if cells give too many false genes.
"""

import argparse
import math
import sys
import tempfile
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

import anndata
import numpy as np
import pandas as pd

import rpc_cli
from benchmarks import atlas

FDR = 0.05
SUBJECT_COLUMNS = ("subject", "indiv", "donor_id")
ATLAS = (20_000, 2000)
RARE_FRACTIONS = (0.01, 0.03, 0.1)
MOST_LABELLINGS = 500  # that are all tried
MOST_FALSE_GENES = 0.5  # in a run, on average


def alarms(x: pd.DataFrame, y: np.ndarray, subject: np.ndarray | None) -> dict[str, bool]:
    model = rpc_cli.select(x, y, subject=subject, family="binomial")
    found = {'a "clearly better" model': not any("not clearly" in text for text in model.warnings)}
    for method in ("lmm", "marginal"):
        (screen,) = rpc_cli.screen(x, y, subject=subject, method=method, fdr=FDR).screens
        found[f"any discovery at {FDR:.0%} FDR by `{method}`"] = bool(screen["k"])
    return found


def subjects_of(table: pd.DataFrame) -> np.ndarray:
    return pd.factorize(table.pop(next(x for x in SUBJECT_COLUMNS if x in table)))[0]


def label_subjects(path: Path, runs: int, random: np.random.Generator) -> None:
    data = pd.read_csv(path, index_col=0)
    subject, x = subjects_of(data), data.select_dtypes("number")
    count = subject.max() + 1
    if math.comb(count - 1, count // 2) <= MOST_LABELLINGS:  # swapping the labels changes nothing
        halves = list(combinations(range(1, count), count // 2))
    else:
        halves = [random.permutation(count)[: count // 2] for _ in range(runs)]
    labels, runs = [1 * np.isin(subject, half) for half in halves], len(halves)
    ignoring, heeding = (
        pd.DataFrame([alarms(x, y, given) for y in labels]).sum() for given in (None, subject)
    )
    print(f"| Runs of {runs} with | Ignoring subjects | With `--subject` |\n|---|--:|--:|")
    for finding in ignoring.index:
        print(f"| {finding} | {ignoring[finding]} | {heeding[finding]} |")


def cell_labels(
    donors: np.ndarray, random: np.random.Generator
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each kind of random label. A cell whose label is missing is left out."""
    for fraction in RARE_FRACTIONS:
        yield f"{fraction:.0%} of the cells", 1.0 * (random.random(len(donors)) < fraction)
    is_cut = (random.permutation(donors.max() + 1) % 2)[donors]
    is_lost = is_cut * random.random(len(donors)) > 1 / 5
    yield "half of the donors, cut to a fifth", np.where(is_lost, np.nan, is_cut)


def label_cells(path: Path, runs: int, random: np.random.Generator) -> bool:
    """Print the false genes of each kind of label, and return whether they are few enough."""
    data = anndata.read_h5ad(path)
    donors, options = subjects_of(data.obs), {"transform": "tmm", "method": "marginal", "fdr": FDR}
    found = pd.DataFrame(
        {
            kind: rpc_cli.screen(data.X, y, subject=donors, **options).screens[0]["k"]
            for kind, y in cell_labels(donors, random)
        }
        for _ in range(runs)
    )
    print(
        f"| {path.stem} | False genes: mean | most | Runs of {runs} with any |\n|---|--:|--:|--:|"
    )
    for kind, genes in found.items():
        print(f"| {kind} | {genes.mean():.2f} | {genes.max()} | {np.count_nonzero(genes)} |")
    return found.mean().max() < MOST_FALSE_GENES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="*", help=f"with a column {' or '.join(SUBJECT_COLUMNS)}")
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    random, verdicts = np.random.default_rng(options.seed), []
    with tempfile.TemporaryDirectory() as folder:
        simulated = Path(folder) / "simulated atlas.h5ad"
        atlas.csr(simulated, *ATLAS)
        for path in [*map(Path, options.data), simulated]:
            if path.suffix == ".h5ad":
                verdicts.append(label_cells(path, options.runs, random))
            else:
                label_subjects(path, options.runs, random)
            print(flush=True)
    sys.exit(not all(verdicts))


if __name__ == "__main__":
    main()
