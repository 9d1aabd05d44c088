"""Messages as devices send them, read into named samples."""
