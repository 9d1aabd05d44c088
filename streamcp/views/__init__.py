"""Sentences, plots and reports."""
