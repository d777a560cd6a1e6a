"""A lab whose computers are upgraded one at a time."""

import json

import pytest

from tests_sim.lab.labs import Lab

pytestmark = pytest.mark.compat


def test_old_and_new_hosts_check_the_cells_of_old_and_new_agents(old, new, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Lab() as lab:
        agents = [
            lab.start(
                *(host.executable, "-m", "bench", "agent", "--lab", lab.url, "--name", name),
                *("--emulate", "grid:2x1", "--seed", seed),
            )
            for host, name, seed in ((old, "old", "1"), (new, "new", "2"))
        ]
        for agent in agents:
            agent.wait_for(" offers ")
        for host in (old, new):
            options = ("--lab", lab.url, "--program", "digits", "--seconds", "2", "--json")
            report = json.loads(host.cellbench("check", *options))
            assert (len(report["cells"]), report["findings"]) == (4, [])
