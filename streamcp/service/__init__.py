"""The long-running service: sources, detectors, the store, sinks and HTTP."""
