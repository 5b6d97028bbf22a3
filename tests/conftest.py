import pytest
from hypothesis import HealthCheck, settings

from fe_ll.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")


@pytest.fixture
def cli(capsys):
    """Runs fe-ll in this process. Returns its status, its output and its errors."""

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call
