"""Formats that hold a matrix of numbers, dense or sparse."""
