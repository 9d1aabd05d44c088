"""Many streams: what their relations show, and what is faint in each but present in many."""
