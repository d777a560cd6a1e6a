"""A program reads the buttons, the acceleration and who lies beside it."""

import pytest

from bench import Builder, Layout, Reference, Senses


def reader(*senses):
    b = Builder("reader", initial=[0.0] * 19)
    read = b.concatenate([getattr(b, sense) for sense in senses])
    b.next_state(read if len(read) == 19 else b.concatenate([read, b.fill(19 - len(read), 0.0)]))
    return b.build()


@pytest.mark.cells(Layout.from_text("^>"))
def test_a_program_reads_every_sense_in_an_update_and_in_an_evaluation(swarm):
    left = swarm.cells[0]
    swarm.load(reader("buttons", "acceleration", "present", "facing"))
    left.sense(buttons=[0, 6, 7], acceleration=(0.25, -0.5, 0.75))
    swarm.step()
    expected = [1, 0, 0, 0, 0, 0, 1, 1, 0.25, -0.5, 0.75, 0, 1, 0, 0, -1, 2, -1, -1]
    assert left.state.tolist() == expected
    assert left.evaluate([0] * 95).state.tolist() == expected
    assert (left.status.buttons, left.status.senses_forced) == (0b1100_0001, True)

    left.sense()
    assert (left.status.buttons, left.status.senses_forced) == (0, False)


def test_a_program_may_read_one_sense_alone(swarm, cell):
    cell.sense(buttons=[3], acceleration=(1, 0, 0))
    for sense, expected in [("facing", [-1] * 4), ("acceleration", [1, 0, 0, 0])]:
        swarm.load(reader(sense))
        swarm.step()
        assert cell.state[:4].tolist() == expected


def test_an_evaluation_reads_the_senses_that_it_is_given_and_the_next_its_own(swarm, cell):
    program = reader("buttons", "acceleration", "present", "facing")
    swarm.load(program)
    cell.sense(buttons=[], acceleration=(0, 0, 1))
    senses = Senses([1, 7], (0.25, -0.5, 0.75), {"N": "W", "S": "N", "W": "E"})
    expected = [0, 1, 0, 0, 0, 0, 0, 1, 0.25, -0.5, 0.75, 1, 0, 1, 1, 3, -1, 0, 1]
    assert cell.evaluate([0] * 95, senses=senses).state.tolist() == expected
    assert Reference(program).evaluate([0] * 95, senses=senses).state.tolist() == expected
    assert cell.evaluate([0] * 95).state.tolist() == [0] * 10 + [1] + [0] * 4 + [-1] * 4


def test_an_evaluation_draws_the_random_numbers_of_the_cell_that_it_is_given(swarm, cell):
    b = Builder("dice", initial=[0.0] * 4)
    b.next_state(b.random(4))
    swarm.load(program := b.build())
    for named, given in [("0123456789ABCDEF", "0123456789ABCDEF"), (cell, None)]:
        expected = Reference(program).evaluate([0] * 20, cell=named).state
        assert cell.evaluate([0] * 20, cell=given).state.tolist() == expected.tolist()
    swarm.step()
