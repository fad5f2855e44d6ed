// The channel and cylinder of Schaefer and Turek's benchmarks 2D-1 to 2D-3.
DefineConstant[
  h = 0.03,            // the size of the largest cells
  hc = 0.006,          // and of those on the cylinder
  order = 2            // 2 for curved cells
];
L = 2.2; H = 0.41; x0 = 0.2; y0 = 0.2; r = 0.05;

Point(1) = {0, 0, 0, h};  Point(2) = {L, 0, 0, h};
Point(3) = {L, H, 0, h};  Point(4) = {0, H, 0, h};
Point(5) = {x0, y0, 0, hc};  Point(6) = {x0 + r, y0, 0, hc};  Point(7) = {x0 - r, y0, 0, hc};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {3, 4};  Line(4) = {4, 1};
Circle(5) = {6, 5, 7};  Circle(6) = {7, 5, 6};
Curve Loop(1) = {1:4};  Curve Loop(2) = {5, 6};
Plane Surface(1) = {1, 2};

Physical Curve("inlet", 1) = {4};
Physical Curve("wall", 2) = {1, 3};
Physical Curve("outlet", 3) = {2};
Physical Curve("cylinder", 4) = {5, 6};
Physical Surface("fluid", 10) = {1};
Mesh.ElementOrder = order;
