"""What recurs, and so comes to be expected."""
