"""Frozen state-space models that evaluate themselves."""
