"""The HTTP side: the JSON routes, metrics, health and the dashboard."""
