"""A PSF from an image of beads: prepare it, find and choose the beads, average them, and clean the average."""
