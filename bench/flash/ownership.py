"""Whose a cell with a cable is, and making it ours. Whoever has the cable may."""

import enum

from bench.check import CellView
from bench.flash.steps import Ask, Steps, ask_if_known, blameless
from bench.protocol.owner import CHALLENGE, Challenge
from bench.swarm.signer import Signer


class Claim(enum.StrEnum):
    """What a cell needs, as a plan says it."""

    NONE = ""
    FIRST_KEY = "give it your key"
    TAKE_OVER = "take it over from another owner"


def needed(signer: Signer, view: CellView) -> Steps[Claim]:
    answer = yield from ask_if_known(view, CHALLENGE)
    if answer is None:
        return Claim.NONE
    challenge = Challenge.parse(answer)
    if signer.owns(view, challenge):
        return Claim.NONE
    return Claim.TAKE_OVER if challenge.has_key else Claim.FIRST_KEY


def claim(signer: Signer, view: CellView) -> Steps[None]:
    if (yield from needed(signer, view)):
        with blameless():  # The key is in the data folder.
            command = signer.claim(view)
        yield Ask(view, [command])
