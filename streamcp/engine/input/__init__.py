"""From the caller's samples and times to usable samples."""
