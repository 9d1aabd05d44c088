"""The `streamcp` command."""
