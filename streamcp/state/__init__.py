"""The saved form of a detector, and its migrations."""
