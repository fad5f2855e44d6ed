// A stand-in for an atrium, in mm: a spherical surface with openings for a valve and two veins.
SetFactory("OpenCASCADE");
DefineConstant[radius = 10];

Sphere(1) = {0, 0, 0, radius, -Pi / 4, Pi / 2};
Delete {Volume{1};}
Recursive Delete {Surface{2};}
Sphere(2) = {0, 0.7 * radius, 0.7 * radius, 0.25 * radius};
Sphere(3) = {0, -0.7 * radius, 0.7 * radius, 0.25 * radius};
wall() = BooleanDifference {Surface{1}; Delete;}{Volume{2, 3}; Delete;};

Physical Surface("wall") = {wall()};
Physical Curve("valve") = Curve In BoundingBox{-1e3, -1e3, -radius, 1e3, 1e3, -0.6 * radius};
Mesh.MeshSizeMax = 0.25;
