"""Standardised columns that stay at two bits a cell. Start at `columns`."""
