"""Each image format's header, as a grid and a layout."""
