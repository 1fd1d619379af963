"""The estimator of lambda, for disturbances that are correlated along a network."""
