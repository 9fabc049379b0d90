"""Tables of flows: their ends, headers and zones."""
