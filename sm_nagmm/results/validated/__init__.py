"""The results of a fit with validated rows."""
