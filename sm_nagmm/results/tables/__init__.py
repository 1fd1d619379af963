"""Tables that every estimator shares, and how they are printed."""
