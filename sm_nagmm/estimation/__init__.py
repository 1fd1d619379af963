"""The estimators: options in, numbers out."""
