"""Each test has an inventory of its own."""

from tests_sim.flash.conftest import data_folder  # noqa: F401
