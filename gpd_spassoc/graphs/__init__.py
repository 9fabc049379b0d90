"""Neighbours: geometry, a spec or a libpysal object comes in, and one CSR matrix goes out."""
