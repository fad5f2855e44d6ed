"""One module for each kind of mesh file. Each gives MeshArrays in the file's own coordinates."""
