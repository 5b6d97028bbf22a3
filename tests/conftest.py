import fcntl
import uuid

import pytest
from hypothesis import HealthCheck, settings

from fe_ll.cli import main
from fe_ll.mesh.formats import mesh_cache

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def turn(request, tmp_path_factory):
    """A test marked `alone` waits for the others to pause: ranks that share a core with them take many times longer."""
    shared = tmp_path_factory.getbasetemp().parent
    with open(shared / "gate.lock", "w") as gate, open(shared / "cores.lock", "w") as cores:
        fcntl.flock(gate, fcntl.LOCK_EX)
        fcntl.flock(cores, fcntl.LOCK_EX if request.node.get_closest_marker("alone") else fcntl.LOCK_SH)
        fcntl.flock(gate, fcntl.LOCK_UN)
        yield


@pytest.fixture
def cli(capsys):
    """Runs fe-ll in this process. Returns its status, its output and its errors."""

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call


@pytest.fixture(autouse=True)
def mesh_folder(tmp_path_factory, monkeypatch):
    """Each test starts with no meshes in the cache, and leaves none in the user's."""
    folder = tmp_path_factory.getbasetemp() / f"meshes-{uuid.uuid4().hex}"
    monkeypatch.setattr(mesh_cache, "folder", lambda: folder)
    return folder
