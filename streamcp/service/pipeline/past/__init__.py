"""The streams' past: the samples around events, and an envelope of the rest."""
