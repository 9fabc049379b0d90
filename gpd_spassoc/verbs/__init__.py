"""What users call. Each verb takes arrays from a frame, calls `stats` and attaches the result."""
