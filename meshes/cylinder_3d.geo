// The square duct and cylinder of Schaefer and Turek's benchmark 3D-1Z.
SetFactory("OpenCASCADE");
DefineConstant[
  h = 0.07,            // the size of the largest cells
  hc = 0.016           // and of those on the cylinder
];
L = 2.5; H = 0.41; x0 = 0.5; y0 = 0.2; r = 0.05; e = 1e-3;

Box(1) = {0, 0, 0, L, H, H};
Cylinder(2) = {x0, y0, 0, 0, 0, H, r};
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };

inlet[] = Surface In BoundingBox{-e, -e, -e, e, H + e, H + e};
outlet[] = Surface In BoundingBox{L - e, -e, -e, L + e, H + e, H + e};
cylinder[] = Surface In BoundingBox{x0 - r - e, y0 - r - e, -e, x0 + r + e, y0 + r + e, H + e};
wall[] = Surface{:};
wall[] -= {inlet[], outlet[], cylinder[]};

Physical Surface("inlet", 1) = {inlet[]};
Physical Surface("wall", 2) = {wall[]};
Physical Surface("outlet", 3) = {outlet[]};
Physical Surface("cylinder", 4) = {cylinder[]};
Physical Volume("fluid", 10) = {3};

// The cells grow with the distance from the cylinder.
Field[1] = MathEval;
Field[1].F = Sprintf("%g + 0.25 * (Sqrt((x - %g)^2 + (y - %g)^2) - %g)", hc, x0, y0, r);
Background Field = 1;
Mesh.MeshSizeMax = h;
Mesh.MeshSizeExtendFromBoundary = 0;
