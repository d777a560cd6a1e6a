"""Programs: the `.nca` format, its validator, its listing, and the Builder that writes it."""

from bench.program.builder import Around, Builder
from bench.program.catalogue import shipped_names
from bench.program.format import (
    LED_FLOATS,
    MAX_BYTES,
    MAX_STATE_SIZE,
    SENSE_FLOATS,
    SENSE_PLACES,
    Code,
    Operation,
    Output,
    Sense,
    Tensor,
)
from bench.program.listing import Line, Listing, list_program
from bench.program.program import Program
from bench.program.refusals import ProgramError, Reason, describe_refusal
from bench.program.traits import Generations
from bench.program.value import Value

__all__ = [
    "LED_FLOATS",
    "MAX_BYTES",
    "MAX_STATE_SIZE",
    "SENSE_FLOATS",
    "SENSE_PLACES",
    "Around",
    "Builder",
    "Code",
    "Generations",
    "Line",
    "Listing",
    "Operation",
    "Output",
    "Program",
    "ProgramError",
    "Reason",
    "Sense",
    "Tensor",
    "Value",
    "describe_refusal",
    "list_program",
    "shipped_names",
]
