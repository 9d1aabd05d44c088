"""The engine's method, with a whole recording in view."""
