"""The commands that describe, compare and simulate images."""
