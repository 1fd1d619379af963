"""Estimate a linear model together with the parameters of its network."""
