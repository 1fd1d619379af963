"""Uncertainty sets: the links that a researcher doubts."""
