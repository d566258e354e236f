"""A dataset and a request in, rankings out."""
