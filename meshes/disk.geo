// The unit disk.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1};
Physical Surface("disk") = {1};
Mesh.MeshSizeMax = 0.1;
