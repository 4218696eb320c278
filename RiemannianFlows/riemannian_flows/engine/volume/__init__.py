"""From a caller's array to a list of voxels that know their neighbours."""
