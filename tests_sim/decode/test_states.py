"""`cellbench decode --program`, on made-up swarms. test_chips.py does it on the real firmware."""

from functools import cache

import numpy as np
import pytest

from bench import Builder, Program
from bench.reference import run_update
from tests_sim.decode.captures import WORD_S, frame, link, with_gaps

A, B, C, D, E = (letter * 16 for letter in "ABCDE")
PAIR = {A: {1: B}, B: {0: A}}
ROW = {A: {1: B}, B: {3: A, 1: C}, C: {3: B}}
CROSS = {A: {0: B, 1: C, 2: D, 3: E}, B: {2: A}, C: {0: A}, D: {1: A}, E: {1: A}}
UPDATES = {"firefly": 130, "digits": 20, "selftest": 30}
load = cache(Program.load)


def swarm(name, wiring, *, seed=0, wrong=lambda cell, update: False):
    """Each cell's frames and their start times. A `wrong` update has a bit flipped in channel 0."""
    program = load(name)
    frame_s = (program.state_size + 7) * WORD_S
    sent = {cell: [(-1, program.initial)] for cell in wiring}
    for update in range(1, UPDATES[name] + 1):
        for place, cell in enumerate(wiring):
            now_s = (update + 0.17 * place) * program.period_ms / 1000
            inputs = np.zeros((1, 5, program.state_size), "f4")
            inputs[0, 0] = sent[cell][-1][1]
            for port, other in wiring[cell].items():
                inputs[0, 1 + port] = [x for at_s, x in sent[other] if at_s + frame_s < now_s][-1]
            chip = int(cell, 16)
            [state] = run_update(program, inputs, seed=seed, cell_id=chip, update=update).state
            state.view("u4")[0] ^= wrong(cell, update)
            sent[cell].append((now_s + 0.0004, state))
    return {
        cell: (
            [
                frame(state.view("u4"), cell=cell, program=program.id, sequence=n, update=n)
                for n, (_, state) in enumerate(states[1:], 1)
            ],
            [at_s for at_s, _ in states[1:]],
        )
        for cell, states in sent.items()
    }


def probe(cells, *only):
    return {cell[0]: link(*cells[cell]) for cell in only or cells}


def by_cell(result):
    return {cell["id"]: cell for cell in result.report["cells"]}


@pytest.mark.parametrize(
    ("name", "wiring"), [("firefly", ROW), ("digits", CROSS), ("selftest", ROW)]
)
def test_sound_cells_pass_and_their_neighbours_are_found(decode, name, wiring):
    result = decode(probe(swarm(name, wiring)), "--program", name)
    assert (result.status, result.report["findings"]) == (0, [])
    for cell, check in by_cell(result).items():
        assert check["checked"] >= UPDATES[name] - 3
        assert check["checked"] + check["unchecked"] == UPDATES[name]
        assert set(check["explained_by"]) <= set(wiring[cell].values())
    assert name == "firefly" or by_cell(result)[A]["explained_by"] == sorted(wiring[A].values())


@pytest.mark.parametrize("name", UPDATES)
def test_one_wrong_bit_is_pinned_on_its_cell_update_and_channel(decode, name):
    cells = swarm(name, PAIR, wrong=lambda cell, update: (cell, update) == (B, 11))
    result = decode(probe(cells), "--program", name)
    [finding] = result.report["findings"]
    place = [finding[key] for key in ("kind", "cell", "update", "channel", "count")]
    assert (result.status, place) == (1, ["compute", B, 11, 0, 1])
    assert np.float32(finding["actual"]).view("u4") == cells[B][0][10][6]


@pytest.mark.parametrize("name", UPDATES)
def test_a_cell_that_is_always_wrong_never_passes(decode, name):
    capture = probe(swarm(name, PAIR, wrong=lambda cell, _: cell == B))
    assert not by_cell(decode(capture, "--program", name))[B]["passed"]
    result = decode(capture, "--program", name, "--all-links")
    assert (result.status, [found["cell"] for found in result.report["findings"]]) == (1, [B])


@pytest.mark.parametrize("name", UPDATES)
def test_a_neighbour_without_a_probe_is_no_finding(decode, name):
    cells = swarm(name, ROW, seed=5)  # With it, the fireflies are out of step.
    result = decode(probe(cells, A, B), "--program", name, "--seed", "5")
    assert (result.status, result.report["findings"]) == (0, [])
    assert [check["passed"] for check in by_cell(result).values()] == [True, False]

    result = decode(probe(cells, B), "--program", name, "--seed", "5", as_json=False)
    assert (result.status, "PASS" in result.out) == (3, False)
    assert "a neighbour that has no probe" in result.out


def test_another_seed_is_no_finding_and_can_be_given(decode):
    capture = probe(swarm("firefly", ROW, seed=5))
    result = decode(capture, "--program", "firefly")
    assert (result.report["findings"], "--seed" in result.out) == ([], True)
    result = decode(capture, "--program", "firefly", "--seed", "5")
    assert all(check["passed"] for check in by_cell(result).values())


def test_a_frame_that_only_the_analyser_misread_blames_no_cell(decode):
    cells = swarm("selftest", PAIR)
    cells[A][0][10][7] ^= 1
    result = decode(probe(cells), "--program", "selftest", "--all-links")
    assert (result.channel["bad"], result.report["findings"]) == (1, [])


def test_relay_frames_are_not_taken_for_states(decode):
    cells = swarm("firefly", PAIR)
    frames, starts_s = cells[A]
    relayed = [
        frame([1, 2, 3], cell=A, kind=2, program=words[3], update=words[5]) for words in frames
    ]
    both = [words for two in zip(frames, relayed, strict=True) for words in two]
    cells[A] = (both, [at_s + later_s for at_s in starts_s for later_s in (0, 0.008)])
    result = decode(probe(cells), "--program", "firefly", "--all-links")
    assert (result.status, result.channel["types"]) == (0, {"1": 130, "2": 130})


def test_two_states_under_one_number_are_a_finding(decode):
    frames = [frame([0, 0, n], program=load("firefly").id, update=4) for n in (1, 2)]
    result = decode({"a": link(frames)}, "--program", "firefly")
    assert (result.status, result.report["findings"][0]["kind"]) == (1, "continuity")


def test_another_program_is_named_and_is_no_pass(decode):
    result = decode(probe(swarm("selftest", PAIR)), "--program", "digits", as_json=False)
    assert result.status == 3
    assert f"the cell runs program {load('selftest').id:08x}" in result.out


def test_a_program_that_reads_buttons_is_not_checked(decode, tmp_path):
    b = Builder("press", initial=[0.0])
    b.next_state(b.buttons[0])
    program = b.build()
    program.save(tmp_path / "press.nca")
    frames = [frame([0x3F800000], program=program.id, update=n) for n in range(3)]
    result = decode({"a": link(frames)}, "--program", str(tmp_path / "press.nca"))
    assert (result.status, "reads buttons" in result.out) == (3, True)


def test_states_that_the_analyser_missed_are_no_evidence_against_their_hearer(decode):
    capture = with_gaps(probe(swarm("selftest", PAIR)), [(0.3, 0.6)])
    result = decode(capture, "--program", "selftest", "--all-links", "--seed", "0")
    assert (result.status, result.report["findings"]) == (0, [])
    assert by_cell(result)[B]["unchecked"] > 5 < by_cell(result)[B]["checked"]
