"""The Python client. It imports httpx and NumPy only once they are needed."""
