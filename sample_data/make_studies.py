"""Write the four simulated studies of the guide. Run from anywhere: it is seeded."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from bed_reader import to_bed
from scipy import sparse

LABEL = "Simulated data; see README.md. No value was measured."
FOLDER = Path(__file__).parent


def gene_names(count: int, special: list[str]) -> list[str]:
    return [*special, *(f"gene_{number:03}" for number in range(len(special) + 1, count + 1))]


def numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}_{number}" for number in range(1, count + 1)]


def save(table: pd.DataFrame, name: str) -> None:
    (FOLDER / name).write_text(f"# {LABEL}\n{table.to_csv()}")


def bulk(random: np.random.Generator) -> None:
    """Counts in a tumour and a normal sample of 8 patients, who differ more than the tissues do."""
    genes, patient, is_tumour = 600, np.repeat(np.arange(8), 2), np.tile([0, 1], 8)
    fold_changes = np.zeros(genes)
    fold_changes[:20] = np.repeat([1, -1], 10) * random.uniform(1, 2, 20)
    logs = random.normal(7, 1.5, genes) + random.normal(0, 0.8, (8, genes))[patient]
    noise = random.lognormal(-1, 0.3, genes)
    logs += np.outer(is_tumour, fold_changes) + random.normal(0, noise, (16, genes))
    counts = random.poisson(2**logs * random.uniform(0.6, 1.6, (16, 1)))

    tissue = np.array(["normal", "tumour"])[is_tumour]
    samples = pd.DataFrame({"patient": [f"P{number + 1}" for number in patient], "tissue": tissue})
    samples.index = pd.Index(samples.patient + "_" + samples.tissue, name="sample")
    names = gene_names(genes, numbered("up", 10) + numbered("down", 10))
    save(pd.DataFrame(counts.T, pd.Index(names, name="gene"), samples.index), "counts.csv")
    save(samples, "samples.csv")


def pathways(random: np.random.Generator) -> None:
    """Three pathways of six genes, hidden by five influences that all the genes share."""
    samples, genes = 80, 300
    logs = random.normal(size=(samples, 5)) @ random.normal(0, 0.8, (5, genes))
    logs += random.normal(0, 0.4, (samples, genes))
    logs[:, :18] += random.normal(0, 0.7, (samples, 3)).repeat(6, axis=1)
    special = [name for stem in ("repair", "ribosome", "flagellum") for name in numbered(stem, 6)]
    names = pd.Index(gene_names(genes, special), name="gene")
    save(pd.DataFrame(8 + logs.T, names, numbered("sample", samples)).round(2), "pathways.csv")


def cells(random: np.random.Generator) -> None:
    """Sparse counts in 1,200 cells of 12 donors, each of whom has a profile of their own."""
    genes, types = 200, ["B", "NK", "T"]
    donor, kind = np.repeat(np.arange(12), 100), random.integers(3, size=1200)
    is_case = donor % 2
    logs = random.normal(-1.3, 1, genes) + random.normal(0, 0.25, (12, genes))[donor]
    logs[:, :12] = random.normal(-0.7, 0.2, 12) + random.normal(0, 0.15, (12, 12))[donor]
    for number in range(3):
        logs[kind == number, 3 * number : 3 * number + 3] += 2
    logs[:, 9:12] += 1.6 * is_case[:, None]
    counts = random.poisson(np.exp(logs) * random.lognormal(0, 0.3, (1200, 1)))

    obs = {
        "donor": [f"D{number + 1:02}" for number in donor],
        "cell_type": np.array(types)[kind],
        "disease": np.array(["control", "case"])[is_case],
    }
    special = [name for kind in types for name in numbered(f"{kind}_marker", 3)]
    data = anndata.AnnData(
        sparse.csr_matrix(counts.astype(np.float32)),
        pd.DataFrame(obs, numbered("cell", 1200)),
        pd.DataFrame(index=gene_names(genes, special + numbered("raised", 3))),
        uns={"description": LABEL},
    )
    data.write_h5ad(FOLDER / "cells.h5ad", compression="gzip")


def genotypes(random: np.random.Generator) -> None:
    """2,000 SNPs in blocks of linkage disequilibrium, in 400 people of two ancestries."""
    n, p, ancestry = 400, 2000, np.arange(400) % 2
    frequency = random.uniform(0.2, 0.8, p // 10) + random.normal(0, 0.08, (2, p // 10))
    blocks = random.random((2, n, p // 10)) < frequency[ancestry]
    alleles = np.repeat(blocks, 10, axis=2) ^ (random.random((2, n, p)) < 0.06)
    counts = alleles.sum(axis=0).astype(float)

    causes, sex = [254, 1426], random.integers(1, 3, n)
    snps = [f"snp_{number:04}" for number in range(1, p + 1)]
    for name, place in zip(numbered("causal", 2), causes, strict=True):
        snps[place] = name
    trait = counts[:, causes] @ [0.7, -0.6] + ancestry + 0.5 * sex + random.normal(size=n)
    people = numbered("person", n)
    properties = {
        "fid": people,
        "iid": people,
        "sex": sex,
        "sid": snps,
        "chromosome": np.arange(p) // 400 + 1,
        "bp_position": (np.arange(p) % 400 + 1) * 25_000,
        "allele_1": ["A"] * p,
        "allele_2": ["G"] * p,
    }
    to_bed(FOLDER / "genotypes.bed", counts, properties=properties)
    table = pd.DataFrame({"FID": people, "IID": people, "LDL": (3 + trait / 2).round(3)})
    (FOLDER / "genotypes.pheno").write_text(f"# {LABEL}\n{table.to_csv(sep=' ', index=False)}")


if __name__ == "__main__":
    for seed, write in enumerate([bulk, cells, genotypes, pathways]):
        write(np.random.default_rng(seed))
