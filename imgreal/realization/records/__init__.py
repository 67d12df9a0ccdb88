"""The steps from a record of input and output to a model."""
