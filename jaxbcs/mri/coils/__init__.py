"""Receive coils: whitening, compression, calibration, maps and combination."""
