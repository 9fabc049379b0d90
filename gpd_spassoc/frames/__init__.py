"""The pandas edge: columns, ends, units and CRS come in, and annotated frames go out."""
