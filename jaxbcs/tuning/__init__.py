"""Presets: settings that are fixed, or found from the measurements."""
