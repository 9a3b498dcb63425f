"""``waldmap init``: find a folder's table and masks, and write a study's file."""
