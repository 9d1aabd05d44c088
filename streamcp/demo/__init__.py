"""Simulated sensors, and their run through the real service."""
