// An idealised left ventricle, in mm: the wall between two ellipsoids, cut off at z = 0.
SetFactory("OpenCASCADE");
DefineConstant[radius = 4, depth = 10, wall = 2];

Sphere(1) = {0, 0, 0, 1, -Pi / 2, 0};
Dilate {{0, 0, 0}, {radius + wall, radius + wall, depth + wall}} {Volume{1};}
Sphere(2) = {0, 0, 0, 1, -Pi / 2, 0};
Dilate {{0, 0, 0}, {radius, radius, depth}} {Volume{2};}
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};

slack = wall / 2;
base() = Surface In BoundingBox{-1e3, -1e3, -slack, 1e3, 1e3, slack};
inner() = Surface In BoundingBox{-1e3, -1e3, -depth - slack, 1e3, 1e3, slack};
inner() -= base();
outer() = Abs(Boundary{Volume{3};});
outer() -= {base(), inner()};

Physical Volume("myocardium") = {3};
Physical Surface("base") = {base()};
Physical Surface("endocardium") = {inner()};
Physical Surface("epicardium") = {outer()};
Mesh.MeshSizeMax = 0.25;
