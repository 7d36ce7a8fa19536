"""Generalised linear and Cox models: their responses, likelihoods and fits."""
