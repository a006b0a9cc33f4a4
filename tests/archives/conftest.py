import pytest

from tests.support.cds import Cds
from tests.support.esgf import Esgf
from wrfbc.archives import transfer
from wrfbc.archives.esgf import index as esgf


@pytest.fixture(autouse=True)
def _no_waiting_and_no_default_hosts(monkeypatch):
    monkeypatch.setattr(transfer, "PAUSES", (0.0, 0.0, 0.0))
    monkeypatch.setattr(esgf, "DEFAULT_INDEXES", ())


@pytest.fixture
def node():
    with Esgf() as server:
        yield server


@pytest.fixture
def cds(monkeypatch):
    with Cds() as server:
        for name, value in server.environment.items():
            monkeypatch.setenv(name, value)
        yield server


@pytest.fixture
def other():
    with Esgf() as server:
        yield server
