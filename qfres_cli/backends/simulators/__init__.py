"""Backends that compute the probability of every outcome."""
