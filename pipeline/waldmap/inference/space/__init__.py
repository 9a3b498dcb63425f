"""What a voxel's neighbours add: clusters, TFCE and local peaks."""
