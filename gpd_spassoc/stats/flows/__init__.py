"""The formulas for flows."""
