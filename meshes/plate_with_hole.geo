// A 2 x 1 plate with a round hole. The ring round the hole is a region of its own.
SetFactory("OpenCASCADE");
Rectangle(1) = {-1, -0.5, 0, 2, 1};
Disk(2) = {0, 0, 0, 0.35};
Disk(3) = {0, 0, 0, 0.2};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2};};
BooleanDifference(5) = {Surface{2}; Delete;}{Surface{3}; Delete;};
Coherence;
Physical Surface("plate", 1) = {4};
Physical Surface("ring", 2) = {5};
Mesh.MeshSizeMax = 0.07;
