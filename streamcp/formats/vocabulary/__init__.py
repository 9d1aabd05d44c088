"""How numbers, times and names are spelled."""
