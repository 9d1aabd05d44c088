"""Measures streamcp, with default settings, through its public interface."""
