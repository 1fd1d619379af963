"""NA-GMM, the paper's estimator. Start reading at ``steps.py``.

A ``Problem`` holds the model's moments, an ``Analysis`` adds the options of ``fit`` and all that is
the same at every rho, and a ``Fit`` is the estimate at one rho.
"""
