"""Events as tables, CSV and JSON Lines."""
