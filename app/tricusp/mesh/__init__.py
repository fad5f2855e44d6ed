"""Files and shapes in; a distributed mesh with named boundaries and regions out."""
