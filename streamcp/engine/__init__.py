"""The compiled kernel: one statistical idea a file, and no I/O."""
