"""The self-test sees one wrong bit. Here the reference has it, which comes to the same."""

import numpy as np
import pytest

from bench import Swarm
from bench.flash import verify
from bench.flash.steps import FinalError
from bench.program import Code
from bench.reference import numerics


def self_test():
    with Swarm.emulate("^") as swarm:
        steps, answers = verify.self_test(swarm.cells[0].view), None
        while True:
            try:
                ask = steps.send(answers)
            except StopIteration:
                return swarm.cells[0].status.program_id
            answers = [swarm.ask(ask.view, command) for command in ask.commands]


def test_it_uses_every_operation_and_a_sound_cell_passes():
    programs = verify._raw_program(), verify._test_program()
    assert {each.code for program in programs for each in program.operations} == set(Code)
    assert self_test() == programs[1].id


def test_the_last_bit_of_a_constant_in_the_exponential_is_seen(monkeypatch):
    monkeypatch.setattr(numerics, "_LN2_HIGH", np.nextafter(numerics._LN2_HIGH, np.float32(1)))
    with pytest.raises(FinalError, match="fails the self-test"):
        self_test()
