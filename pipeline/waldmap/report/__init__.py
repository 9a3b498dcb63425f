"""The page, its prose and its viewer."""
