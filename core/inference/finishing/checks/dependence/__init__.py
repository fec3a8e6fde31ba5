"""Rows that are not independent: copies, subjects, groups, matched sets and series in time."""
