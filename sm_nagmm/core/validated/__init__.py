"""Estimate the true spillover when the true peers of a random part of the rows are known."""
