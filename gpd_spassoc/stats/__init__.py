"""The statistics: arrays in, arrays out. Inputs were checked at the edge, and are trusted here.

Modules write `scipy.sparse.csr_array` in full because SciPy loads a submodule on first use,
which keeps `import gpd_spassoc` quick.
"""
