"""All that infers what a column means when the user has not said."""
