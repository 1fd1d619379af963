"""Kernel weights for spatial HAC standard errors."""
