"""From a formula and a data frame to a model's variables.

``specification.py`` sorts the formula's terms by role, ``frame_columns.py`` takes the columns that
they use from the data, and ``evaluated_terms.py`` has patsy compute them. ``from_formula.py`` runs
these steps.

In this folder a *factor* on its own is patsy's: one expression in a term, as ``np.log(x)`` is in
``np.log(x):z``. What a lag is multiplied by is a *multiplier*, the focal unit's in ``lag(x):z`` and
the peer's in ``lag(y * z)``. A ``LagTerm`` saves their names as ``factor`` and ``sender``.
"""
