"""What each command does with its files."""
