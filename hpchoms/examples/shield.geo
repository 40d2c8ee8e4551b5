// The half section of a crucible, two shields and a vessel, in mm. x is the radius.
SetFactory("OpenCASCADE");

// Each is a can: its outer radius, half its height, its wall, and the radius of the hole in its lid.
radius[] = {30, 41, 51, 70};
half[] = {40, 51, 61, 80};
wall[] = {8, 1, 1, 4};
hole[] = {22, 8, 8, 0};
For i In {0:3}
  Rectangle(10 + i) = {0, -half[i], 0, radius[i], 2 * half[i]};
  Rectangle(20) = {0, wall[i] - half[i], 0, radius[i] - wall[i], 2 * (half[i] - wall[i])};
  cut[] = {20};
  If (hole[i] > 0)
    Rectangle(21) = {0, 0, 0, hole[i], half[i]};
    cut[] += 21;
  EndIf
  BooleanDifference(1 + i) = {Surface{10 + i}; Delete;}{Surface{cut[]}; Delete;};
EndFor
Physical Surface("crucible") = {1};
Physical Surface("shields") = {2, 3};
Physical Surface("vessel") = {4};

hair = 1e-3;
axis() = Curve In BoundingBox{-hair, -100, -hair, hair, 100, hair};
graphite() = Abs(Boundary{ Surface{1}; });
foil() = Abs(Boundary{ Surface{2, 3}; });
jacket() = Abs(Boundary{ Surface{4}; });
lining() = jacket();
jacket() -= Curve In BoundingBox{-hair, 1 - half[3], -hair, radius[3] - 1, half[3] - 1, hair};
lining() -= jacket();
graphite() -= axis();
foil() -= axis();
jacket() -= axis();
Physical Curve("graphite") = graphite();
Physical Curve("foil") = foil();
Physical Curve("lining") = lining();
Physical Curve("jacket") = jacket();
