// Half a plane channel, from its axis to its wall, in rows of cells that may thin towards the wall.
DefineConstant[
  L = 6, R = 0.5,      // length and half-width, in cm
  along = 120,         // cells along the channel
  across = 10,         // and across it
  grading = 1          // each row's height over that of the row below
];

Point(1) = {0, 0, 0};  Point(2) = {L, 0, 0};  Point(3) = {L, R, 0};  Point(4) = {0, R, 0};
Line(1) = {1, 2};  Line(2) = {2, 3};  Line(3) = {4, 3};  Line(4) = {1, 4};
Curve Loop(1) = {1, 2, -3, -4};
Plane Surface(1) = {1};
Transfinite Curve{1, 3} = along + 1;
Transfinite Curve{2, 4} = across + 1 Using Progression grading;
Transfinite Surface{1} = {1, 2, 3, 4} Right;

Physical Curve("inlet", 1) = {4};
Physical Curve("wall", 2) = {3};
Physical Curve("outlet", 3) = {2};
Physical Curve("axis", 4) = {1};
Physical Surface("fluid", 10) = {1};
