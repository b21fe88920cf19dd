"""Formats that hold plain arrays."""
