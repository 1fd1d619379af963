"""Network-adjusted GMM: from a model's inputs and the options of ``fit`` to estimates."""
