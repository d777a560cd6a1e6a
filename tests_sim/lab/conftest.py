import pytest

from tests_sim.lab.labs import Lab


@pytest.fixture(autouse=True)
def _no_credentials_of_the_user(monkeypatch):
    for name in ("TOKEN", "CREDS", "CA", "REQUIRE"):
        monkeypatch.delenv(f"CELLBENCH_LAB_{name}", raising=False)


@pytest.fixture
def lab():
    with Lab() as lab:
        yield lab
