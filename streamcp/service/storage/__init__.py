"""The state folder: events, detectors, the journal and positions."""
