"""Searching for the values of keys that meet a target or do best."""
