"""Least squares, spatial autoregression and Poisson regression."""
