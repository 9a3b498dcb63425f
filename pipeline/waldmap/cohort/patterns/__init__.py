"""From every subject's lesion to the distinct patterns."""
