"""Keeps the bench's own tests independent of the machine, and of how pytest was started."""

import signal

import pytest


@pytest.fixture(autouse=True, scope="session")
def _ctrl_c_reaches_children():
    """A script's background job ignores SIGINT, and every command that it starts would too."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True, scope="session")
def _scratch_lease_folder(tmp_path_factory):
    """No real cell is used, so the leases stay out of the machine's folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CELLBENCH_LEASE_DIR", str(tmp_path_factory.mktemp("leases")))
        yield


@pytest.fixture(autouse=True, scope="session")
def _scratch_data_folder(tmp_path_factory):
    """Keep the tests out of the user's inventory and backups."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CELLBENCH_DATA_DIR", str(tmp_path_factory.mktemp("data")))
        yield
