"""A file in, files out: channels, tiles, batches and clusters."""
