"""What every layer uses: errors, files, progress and the Dask engine."""
