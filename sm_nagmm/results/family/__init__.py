"""The results of a model whose network was estimated."""
