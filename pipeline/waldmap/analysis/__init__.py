"""The one sequence from a study to its results, which the workflow and `fit_images` both call."""
