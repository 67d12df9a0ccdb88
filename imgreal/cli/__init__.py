"""The command line: its entry, and what the commands share."""
