"""Families of networks: distance decays, and mixes of candidates."""
