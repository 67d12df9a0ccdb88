"""From data to a state-space model."""
