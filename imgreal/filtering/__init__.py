"""2-D filters: gramians, reduction, transfer functions and design."""
