"""Moments that stay unbiased when links are missed or added at known rates."""
