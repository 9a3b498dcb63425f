"""A study's file, its schema, and the typed settings that it resolves to."""
