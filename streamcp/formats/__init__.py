"""Files and message payloads, read into blocks of samples."""
