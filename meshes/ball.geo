// The unit ball.
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 1};
Physical Volume("ball") = {1};
Mesh.MeshSizeMax = 0.25;
