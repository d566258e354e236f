"""Write the simulated matrix of this folder. Run from anywhere: it is seeded.

TRIM32 is the sum of five planted variables, plus noise. Each planted variable rides on a
background that most genes share, and a negative share of that background in TRIM32 cancels the
plain correlation. So correlation ranks the planted variables near the bottom, and adjusting for
the other genes, as RPC does, brings them to the top.
"""

from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

SAMPLES, GENES, PLANTED = 120, 2000, 5
LABEL = "Simulated data; see README.md. No value was measured."
FOLDER = Path(__file__).parent


def simulate() -> tuple[list[str], np.ndarray]:
    random = np.random.default_rng(1)
    background = random.standard_normal((SAMPLES, 1))
    genes = background + random.standard_normal((SAMPLES, GENES))
    planted = np.sort(random.choice(GENES, PLANTED, replace=False))
    # cov(gene, response) is 1 + (5 - 6) = 0 for a planted gene, and -1 for any other.
    response = genes[:, planted].sum(axis=1) - (PLANTED + 1) * background[:, 0]
    response += 0.3 * random.standard_normal(SAMPLES)
    names = [f"gene_{number:04}" for number in range(1, GENES + 1)]
    for number, place in enumerate(planted, start=1):
        names[place] = f"planted_{number}"
    # 64ths are exact in float32 and as text, so all three files hold the same numbers.
    values = np.round((8 + np.column_stack([response, genes]) / 2) * 64) / 64
    return ["TRIM32", *names], values.astype(np.float32)


def main() -> None:
    names, values = simulate()
    samples = [f"sim_{number:03}" for number in range(1, SAMPLES + 1)]
    with h5py.File(FOLDER / "data.h5", "w") as file:
        file.attrs["description"] = LABEL
        file["expression"] = values.T
        file["genes"], file["samples"] = np.array(names, "S"), np.array(samples, "S")
    table = pa.table([names, *values], ["gene", *samples], metadata={"description": LABEL})
    pq.write_table(table, FOLDER / "data.parquet", compression="zstd")
    with pa.CompressedOutputStream(FOLDER / "data.csv.gz", "gzip") as stream:
        stream.write(f"# {LABEL}\n".encode())
        csv.write_csv(pa.table([names, *values.astype(float)], table.column_names), stream)
    random = np.random.default_rng(2)
    with open(FOLDER / "pheno.csv", "w") as sheet:
        sheet.write(f"# {LABEL}\nsample,weight,status,batch\n")
        for row in random.permutation(SAMPLES):
            batch = row % 3 + 1
            weight = 300 + 40 * (values[row, 7] - values[row, 8]) + 15 * batch + random.normal(0, 8)
            status = "case" if values[row, 0] > 8 else "control"
            sheet.write(f"{samples[row]},{weight:.1f},{status},{batch}\n")


if __name__ == "__main__":
    main()
