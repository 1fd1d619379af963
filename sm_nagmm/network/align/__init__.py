"""Decide which unit of an input is which row of the data."""
