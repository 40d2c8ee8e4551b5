"""The cell problems of an image, solved on its grid of voxels with no mesh and no matrix."""
