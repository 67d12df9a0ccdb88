"""Point spread functions, from a microscope's optics or from beads."""
