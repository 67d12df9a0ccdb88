"""Curves as sums of exponentials and a plateau, fitted at their true times."""
