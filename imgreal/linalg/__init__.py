"""Hankel matrices, truncated SVDs, rank rules and shrinkage."""
