"""Bytes, text, and the file formats that carry their own structure."""
