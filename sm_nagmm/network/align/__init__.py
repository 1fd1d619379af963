"""Decide which unit of an input is which row of the data.

Other folders call ``rows.Rows`` and ``sample``. Each module below builds on those before it:

- ``row_keys`` records what identifies the rows: their index, ids and periods.
- ``pairing`` sets one kind of row key beside the labels of one input.
- ``by_label`` matches the two by label, and doubts the near misses that ``near_misses`` finds.
- ``matcher`` decides whether the evidence calls for a match by label or by position.
- ``panels`` applies that decision to weights that differ by period, or have a unit for each row.
- ``rows`` chooses which keys to try, and remembers how the network was matched.
- ``across_periods`` watches for the links that a panel loses.
- ``sample`` brings a model's networks and its uncertainty set into the order of the sample.
"""
