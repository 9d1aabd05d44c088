"""Delimited text: CSV and its many relatives."""
