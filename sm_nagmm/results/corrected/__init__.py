"""The results of the correction for link errors: one fit, and the path over the rates."""
