"""The commands, and all that prints."""
