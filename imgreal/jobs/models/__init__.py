"""The commands that make, change and render models."""
