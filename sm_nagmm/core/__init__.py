"""Moments, criterion, solvers and variances, on arrays alone."""
