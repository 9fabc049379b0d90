"""How a statistic gets its p-value: draws, permutation, moments and corrections."""
