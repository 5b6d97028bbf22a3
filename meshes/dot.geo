// A round dot, 100 across and 20 high: in nanometres, permalloy holds a vortex in it.
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, -10, 0, 0, 20, 50};
Physical Volume("dot") = {1};
Mesh.MeshSizeMax = 8;
