"""Predictions: for the sample, for new units, and for a panel's new periods."""
