"""The same verbs on Dask frames: summarise in one pass, then evaluate tile by tile."""
