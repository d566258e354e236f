"""Each variable's partners, by the correlation of two variables once the samples are whitened."""
