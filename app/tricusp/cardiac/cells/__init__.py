"""Cell models: their equations, the C kernels made from them, and the membrane of a mesh."""
