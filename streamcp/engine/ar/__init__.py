"""Autoregressions: their sums, fits, scores and likelihoods."""
