// The square from -1/2 to 1/2, unstructured, with opposite sides meshed alike.
SetFactory("OpenCASCADE");
Rectangle(1) = {-0.5, -0.5, 0, 1, 1};
Periodic Curve{2} = {4} Translate{1, 0, 0};
Periodic Curve{3} = {1} Translate{0, 1, 0};
Physical Surface("cell") = {1};
Mesh.MeshSizeMax = 0.05;
