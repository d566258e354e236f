"""Write ecoli.csv and ecoli_operons.tsv, from PRECISE (Sastry et al. 2019) in pymodulon (MIT)."""

import csv
import io
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

with tempfile.TemporaryDirectory() as folder:
    download = ["pip", "download", "-q", "--no-deps", "-d", folder, "pymodulon==0.2.1"]
    subprocess.run([sys.executable, "-m", *download], check=True)
    with zipfile.ZipFile(next(Path(folder).glob("*.whl"))) as wheel:
        matrix, table = (
            io.StringIO(wheel.read(f"pymodulon/data/ecoli/{name}.csv").decode())
            for name in ("X", "gene_table")
        )

(_, *samples), *rows = csv.reader(matrix)
genes = {gene[""]: gene for gene in csv.DictReader(table)}
with open("ecoli.csv", "w", newline="") as file:
    writer = csv.writer(file)
    writer.writerow(["gene", "symbol", *samples])
    writer.writerows([name, genes[name]["gene_name"], *values] for name, *values in rows)
operons = (f"{gene['operon']}\t{name}\n" for name, gene in genes.items() if gene["operon"])
Path("ecoli_operons.tsv").write_text("set\tgene\n" + "".join(operons))
