"""From the engine's findings to changes and their sentences."""
