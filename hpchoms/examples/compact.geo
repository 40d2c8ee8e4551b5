// A quarter of a fuel compact in its sleeve, in mm, four cells high. Its flat faces are planes of symmetry.
SetFactory("OpenCASCADE");
height = 3.6;
inner = 4.0;
outer = 5.0;
Cylinder(1) = {0, 0, 0, 0, 0, height, inner, Pi / 2};
Cylinder(2) = {0, 0, 0, 0, 0, height, outer, Pi / 2};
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
coolant() -= Surface In BoundingBox{-hair, -hair, -hair, hair, 2 * outer, 2 * height};
coolant() -= Surface In BoundingBox{-hair, -hair, -hair, 2 * outer, hair, 2 * height};
Physical Surface("coolant") = coolant();
