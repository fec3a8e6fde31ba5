"""Formats that hold named columns, each of a type of its own."""
