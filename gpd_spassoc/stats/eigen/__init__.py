"""Eigenvectors of a map, and choosing among them for a filter."""
