# Usage: Rscript read_results.R ranking.tsv
# Names are text, and may hold quotes, as 5'-nucleotidase does.
ranking <- read.delim(
  commandArgs(trailingOnly = TRUE)[1],
  quote = "",
  colClasses = c(variable = "character", symbol = "character", response = "character")
)
print(head(ranking))
