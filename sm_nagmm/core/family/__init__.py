"""The numerical work of estimating a network within a family."""
