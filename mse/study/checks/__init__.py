"""Warnings of things in a valid study that are probably mistakes."""
