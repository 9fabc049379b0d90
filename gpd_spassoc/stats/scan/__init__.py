"""Kulldorff's scan statistic: its windows, its likelihood ratio, its null and its search."""
