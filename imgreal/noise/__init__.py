"""The detector: its model, its fit and its defects."""
