"""Turn weights of any kind into one sparse matrix in the order of the sample.

A network passes through three stages, with one class for each:

1. **Read.** ``io`` reads any file or object into ``links.LabelledLinks``: the weights as given,
   among the network's own units. ``labelled_network.LabelledNetwork`` is the public wrapper of this
   stage, which ``read_network`` returns.
2. **Matched and transformed.** ``align`` finds the unit of each row of the data, and
   ``transform.Network`` holds the weights in the order of the sample, standardised as asked.
3. **Gathered for a model.** ``align.sample.SampleNetwork`` holds that network, any trusted ones,
   the rows and the doubted links. Estimators start from it.

The doubted links take a parallel course in ``uncertainty``. The public ``UncertaintySet`` records
what the user asked for, and becomes a ``LinkSet`` once it is matched to the rows.

``ids.Units`` describes the units of any input, and ``align.rows.Rows`` the rows of the data.
``points`` finds neighbours from coordinates, and ``hac_kernels`` builds the kernels of spatial HAC
standard errors. ``checks``, ``odd_weights``, ``row_sums`` and ``degree_scaling`` examine weights.
"""
