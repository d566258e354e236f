"""python -m benchmarks.partners DATA SETS [rpc's options]: how often a listed partner is known.

SETS is a TSV whose first two columns are a set, such as an operon or a complex, and a gene's name
or symbol, in either order. The one headed `set` holds the sets. Two genes of a set are known
partners, and only genes that have a known partner in DATA are judged.
"""

import argparse
import io
import subprocess
from pathlib import Path

import pandas as pd

from benchmarks.targets import RPC

STRONGEST = 1000
LISTS = {
    "correlation": ["network", "--lambda", "1e12"],
    "`screen`": ["screen", "--all-responses", "-k", "10"],
    "`network`": ["network"],
}


def listed(command: list[str]) -> pd.DataFrame:
    """Return each variable's top ten, as rows of a variable, a partner, a rank and a size."""
    out = subprocess.run(
        [RPC, *command, "-q"], check=True, stdout=subprocess.PIPE, text=True
    ).stdout
    names = dict.fromkeys(["variable", "partner", "response", "symbol", "partner_symbol"], str)
    table = pd.read_csv(io.StringIO(out), sep="\t", dtype=names, quoting=3)
    table["size"] = table.score.abs()
    if "response" in table:
        return table.rename(columns={"response": "variable", "variable": "partner"})
    mirror = {"variable": "partner", "rank": "partner_rank", "symbol": "partner_symbol"}
    mirrored = table.rename(columns=mirror | {value: key for key, value in mirror.items()})
    return pd.concat([table, mirrored.dropna(subset="rank")])


def known_pairs(path: str, genes: pd.DataFrame) -> set[tuple[str, str]]:
    table = pd.read_csv(path, sep="\t", dtype=str, usecols=[0, 1])
    members = pd.DataFrame({"set": table.pop("set"), "gene": table.iloc[:, 0]})
    spellings = pd.concat([genes.assign(gene=genes.variable), genes.assign(gene=genes.symbol)])
    members = members.merge(spellings.dropna(subset="gene"))[["set", "variable"]]
    pairs = members.merge(members, on="set")
    return {(a, b) for a, b in zip(pairs.variable_x, pairs.variable_y, strict=True) if a != b}


def percentages(lists: pd.DataFrame, known: set[tuple[str, str]]) -> tuple[float, float]:
    """Return the % that is known of each gene's first partner, and of the strongest pairs."""
    judged = {gene for gene, _ in known}
    lists = lists.assign(
        is_known=[pair in known for pair in zip(lists.variable, lists.partner, strict=True)],
        pair=list(map(frozenset, zip(lists.variable, lists.partner, strict=True))),
    )[lists.variable.isin(judged).to_numpy()]
    pairs = lists[lists.partner.isin(judged).to_numpy()].sort_values("size", ascending=False)
    first = lists.is_known[(lists["rank"] == 1).to_numpy()]
    return 100 * first.mean(), 100 * pairs.drop_duplicates("pair").is_known[:STRONGEST].mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("sets")
    arguments, options = parser.parse_known_args()
    lists = {name: listed([*command, arguments.data, *options]) for name, command in LISTS.items()}
    genes = lists["`network`"][["variable", "symbol"]].drop_duplicates()
    known = known_pairs(arguments.sets, genes)
    first, strongest = zip(*(percentages(each, known) for each in lists.values()), strict=True)
    methods = " | ".join(LISTS)
    print(f"| % known | p | First partner: {methods} | {STRONGEST:,} strongest pairs: {methods} |")
    print("|---" + "|--:" * (1 + 2 * len(LISTS)) + "|")
    cells = " | ".join(f"{value:.1f}" for value in (*first, *strongest))
    print(f"| {Path(arguments.data).name} | {len(genes):,} | {cells} |")


if __name__ == "__main__":
    main()
