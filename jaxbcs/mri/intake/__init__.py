"""The one place where arrays, from a file or from Python, are interpreted, checked and made a `Scan`."""
