"""The studies of scripts/calibration.py."""
