// A quarter bend of thick-walled pipe round the z axis, in mm. The inlet lies in the plane y = 0.
SetFactory("OpenCASCADE");
bend = 40;
outer = 19;
inner = 11;

Torus(1) = {0, 0, 0, bend, outer, Pi / 2};
Torus(2) = {0, 0, 0, bend, inner, Pi / 2};
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };

// Faces are found by position, since their numbers depend on the version of Gmsh.
far = 2 * (bend + outer);
gap = 0.1;
inlet() = Surface In BoundingBox{-far, -gap, -far, far, gap, far};
outlet() = Surface In BoundingBox{-gap, -far, -far, gap, far, far};
bore() = Surface In BoundingBox{-far, -far, -inner - gap, far, far, inner + gap};
skin() = Surface{:};
skin() -= {inlet(), outlet(), bore()};

Physical Surface("inlet") = {inlet()};
Physical Surface("outlet") = {outlet()};
Physical Surface("bore") = {bore()};
Physical Surface("skin") = {skin()};
Physical Volume("wall") = {3};
