# Compare rpc with edgeR, limma, glmnet and the dense definition of its score, on the simulated sample data.
# From a checkout, with rpc on the PATH: Rscript examples/compare_with_r.R

rpc <- function(arguments) read.delim(pipe(paste("rpc", arguments, "-q")), quote = "")
read_matrix <- function(path) as.matrix(read.csv(path, row.names = 1, comment.char = "#"))
report <- function(what, ours, theirs, tolerance) {
  difference <- max(abs(ours - theirs))
  cat(sprintf("%-22s largest difference %.1e\n", what, difference))
  stopifnot(difference < tolerance)
}

data <- t(read_matrix("sample_data/data.csv.gz"))
y <- data[, "TRIM32"]
x <- data[, colnames(data) != "TRIM32"]

ours <- rpc("screen sample_data/data.csv.gz -r TRIM32 --lambda p/n -k all")
joint <- crossprod(scale(cbind(y, x))) + diag(c(0, rep(ncol(x) / nrow(x), ncol(x))))
scores <- setNames(-cov2cor(chol2inv(chol(joint)))[1, ], colnames(joint))
report("ridge partial corr.", ours$score, scores[ours$variable], 1e-9)

screened <- ours$variable[1:20]
ours <- rpc("select sample_data/data.csv.gz -r TRIM32 --lambda p/n -k 20 --strength 0.05")
fit <- glmnet::glmnet(x[, screened], y, lambda = 0.05, thresh = 1e-16)
report("Lasso coefficients", ours$coefficient[-1], fit$beta[ours$variable[-1], 1], 1e-5)

counts <- read_matrix("sample_data/counts.csv")
samples <- read.csv("sample_data/samples.csv", comment.char = "#")
counts <- edgeR::DGEList(counts[, samples$sample], group = samples$tissue)
counts <- edgeR::calcNormFactors(counts[edgeR::filterByExpr(counts), , keep.lib.sizes = FALSE])
design <- model.matrix(~ tissue + patient, samples)
fit <- limma::eBayes(limma::lmFit(edgeR::cpm(counts, log = TRUE), design), trend = TRUE)
ours <- rpc(paste(
  "screen sample_data/counts.csv --pheno sample_data/samples.csv -r tissue=tumour",
  "--transform tmm --subject patient --method marginal -k all --annotate mean"
))
stopifnot(setequal(ours$variable, rownames(counts)))
report("mean log CPM by TMM", ours$mean, fit$Amean[ours$variable], 1e-7)
report("moderated t", ours$score, fit$t[ours$variable, "tissuetumour"], 1e-6)
