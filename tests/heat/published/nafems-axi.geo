Point(1) = {0.02, 0, 0}; Point(2) = {0.1, 0, 0}; Point(3) = {0.1, 0.14, 0};
Point(4) = {0.02, 0.14, 0}; Point(5) = {0.02, 0.1, 0}; Point(6) = {0.02, 0.04, 0};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Curve Loop(1) = {1:6}; Plane Surface(1) = {1};
Physical Surface("ring") = {1}; Physical Curve("cold") = {1, 2, 3}; Physical Curve("heated") = {5};
