"""Table, design, images and patterns: the only code that reads users' files. Internal."""
