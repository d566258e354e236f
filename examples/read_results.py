"""Usage: python read_results.py ranking.tsv"""

import csv
import sys

import pandas as pd

# Names are text: without these settings 007 becomes 7, and a gene named NULL goes missing.
ranking = pd.read_table(
    sys.argv[1],
    dtype={"variable": str, "symbol": str, "response": str},
    keep_default_na=False,
    na_values={"symbol": "NA", "lambda": "NA"},
    quoting=csv.QUOTE_NONE,
)
print(ranking.head())
