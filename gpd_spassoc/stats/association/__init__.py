"""The formulas of spatial association: local, global, Mahalanobis, and by distance."""
