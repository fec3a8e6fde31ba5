"""Real processes for tests and benchmarks: the service, Redis, and tables to feed them."""
