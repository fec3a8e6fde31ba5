"""Jobs and models in Redis, uploads in a folder or an object store."""
