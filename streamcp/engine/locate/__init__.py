"""Where a change is, and how the samples either side behave."""
