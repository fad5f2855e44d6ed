// An upright drum with a pipe through it, off its axis.
SetFactory("OpenCASCADE");
DefineConstant[ radius = 1, height = 1.5, pipe_radius = 0.2, pipe_offset = 0.4 ];

Cylinder(1) = {0, 0, 0, 0, 0, height, radius};
Cylinder(2) = {pipe_offset, 0, 0, 0, 0, height, pipe_radius};
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };

e = 1e-4 * radius;
r = radius + e;
p = pipe_radius + e;
floor() = Surface In BoundingBox{-r, -r, -e, r, r, e};
lid() = Surface In BoundingBox{-r, -r, height - e, r, r, height + e};
pipe() = Surface In BoundingBox{pipe_offset - p, -p, -e, pipe_offset + p, p, height + e};
shell() = Surface{:};
shell() -= {floor(), lid(), pipe()};

Physical Volume("material") = {3};
Physical Surface("floor") = {floor()};
Physical Surface("lid") = {lid()};
Physical Surface("pipe") = {pipe()};
Physical Surface("shell") = {shell()};

Mesh.MeshSizeMax = 0.15 * radius;
Mesh.MeshSizeFromCurvature = 16;
