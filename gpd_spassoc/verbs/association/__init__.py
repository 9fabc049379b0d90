"""Tests of spatial association: local, global, multivariate and by distance."""
