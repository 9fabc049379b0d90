"""Regression and gravity models, and the result type that they share."""
