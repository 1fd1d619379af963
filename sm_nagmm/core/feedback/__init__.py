"""How outcomes feed back on each other: the reduced form, its stability, and impacts."""
