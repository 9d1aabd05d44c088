"""Events out over ZeroMQ, and the client that reads them."""
