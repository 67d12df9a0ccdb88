"""Images that are stored as one file for each plane, channel or time point."""
