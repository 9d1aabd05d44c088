"""From a case to what the caller is told."""
