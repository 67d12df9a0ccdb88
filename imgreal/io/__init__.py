"""Images with their axes and voxel size, tables and model files."""
