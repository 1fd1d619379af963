"""Fit a model in which the true peers of a random part of the rows are known."""
