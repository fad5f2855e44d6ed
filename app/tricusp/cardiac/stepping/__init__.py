"""Time steps: the matrices, the linear systems, and the schemes over them."""
