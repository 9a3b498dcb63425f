"""The functions behind `waldmap.fit_images` and `waldmap.fit_arrays`."""
