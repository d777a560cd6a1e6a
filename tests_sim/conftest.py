"""The bench's own tests use no real cell, so their leases stay out of the machine's folder."""

import pytest


@pytest.fixture(autouse=True, scope="session")
def _scratch_lease_folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CELLBENCH_LEASE_DIR", str(tmp_path_factory.mktemp("leases")))
        yield
