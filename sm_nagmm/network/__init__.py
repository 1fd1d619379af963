"""Any weights to one aligned sparse matrix; weights files; uncertainty sets."""
