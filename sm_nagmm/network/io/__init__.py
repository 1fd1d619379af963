"""Readers of weights in any container or file."""
