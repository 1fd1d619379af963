"""The estimator that corrects for missed and false links at given rates."""
