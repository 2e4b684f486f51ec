"""Readers of mortality files, one module a format."""
