"""The noise model, and the local and separable denoisers."""
