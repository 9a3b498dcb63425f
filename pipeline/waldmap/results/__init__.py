"""The stored format, its writer and its reader."""
