"""Methods that see the whole recording before they decide."""
