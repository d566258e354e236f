"""Samples, responses, covariates, filters and transforms: yields prepared chunks."""
