"""From messages to detectors to batches for the store."""
