"""From a formula or arrays to the inputs of an estimator. This layer knows no estimator.

A linear model's columns pass through three stages, with one container for each.

1. ``Variables`` holds the user's own columns, named and sorted by role. ``formula/`` or
   ``from_arrays.py`` reads them, on the rows that ``sample_rows.py`` chooses. Nothing has met the
   network yet.
2. ``LinearDesign`` adds what the network makes of them, the lags and the lagged instruments, in
   one matrix of raw columns (``design.py``). A saved model keeps this stage.
3. The core's ``Regression`` is that matrix after weighting, absorbing and the checks of
   ``identification.py``. Estimators compute with it.

``build_inputs.py`` runs the last two steps, and hands their results on as ``Inputs``, with the
networks and a ``Description`` of the model. ``predict/`` takes new data through the first stage.
"""
