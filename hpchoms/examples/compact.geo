// A fuel compact in its sleeve, in mm. The slice is four cells high, and its flat faces pass no heat.
SetFactory("OpenCASCADE");
height = 3.6;
inner = 6.2;
outer = 9.0;
Cylinder(1) = {0, 0, 0, 0, 0, height, inner};
Cylinder(2) = {0, 0, 0, 0, 0, height, outer};
BooleanFragments{ Volume{1, 2}; Delete; }{}

hair = 1e-3;
fuel() = Volume In BoundingBox{-inner - hair, -inner - hair, -hair, inner + hair, inner + hair, height + hair};
sleeve() = Volume{:};
sleeve() -= fuel();
Physical Volume("fuel") = fuel();
Physical Volume("sleeve") = sleeve();

coolant() = Abs(CombinedBoundary{ Volume{:}; });
coolant() -= Surface In BoundingBox{-2 * outer, -2 * outer, -hair, 2 * outer, 2 * outer, hair};
coolant() -= Surface In BoundingBox{-2 * outer, -2 * outer, height - hair, 2 * outer, 2 * outer, height + hair};
Physical Surface("coolant") = coolant();
