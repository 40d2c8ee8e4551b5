"""Fine meshes of any cells of any part: copies of the cell mesh, cut exactly to their region and joined."""
