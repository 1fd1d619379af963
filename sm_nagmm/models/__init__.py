"""Formulas, instruments and the GMM subclasses."""
