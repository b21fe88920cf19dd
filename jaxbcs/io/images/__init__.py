"""Formats that hold finished images."""
