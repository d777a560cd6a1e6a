"""The search agrees with the bench as it is, and finds each old fault that is put back."""

import inspect
import json
import sys
import textwrap

import pytest

from bench.check.cells import CellView
from bench.check.links.contacts import ContactWatch
from bench.check.liveness import Liveness
from bench.check.relay.presence import Presence
from bench.cli.main import run
from bench.explore.search import examine, seeds, shrunk
from bench.swarm.session import Session

# For each, what the oracle must object to, and the edit of a method that brings the fault back.
FAULTS = {
    "time away does not count": (
        "untrue counts",
        (CellView, "count_lost", "self._updates += count", "return"),
    ),
    "a neighbour may come and go": (
        "false pass",
        (ContactWatch, "_note", "if not (is_asked", "if False and not (is_asked"),
    ),
    "a tile that does not answer is a ghost": (
        "missed fault",
        (Presence, "_unanswering", "if relays and", "if False and"),
    ),
    "a lagging host explains relayed clocks": (
        "missed fault",
        (
            Liveness,
            "_judge_drift",
            "[view.gateway] if view.gateway else [c for c in self._records if not c.gateway]",
            "self._records",
        ),
    ),
    "reading a result is not replayed": (
        "replay differs",
        (Session, "flush", "self.feed(", "self.checker.feed("),
    ),
}


def put_back(monkeypatch, owner, name, right, wrong):
    source = textwrap.dedent(inspect.getsource(getattr(owner, name)))
    assert source.count(right) == 1
    names = dict(vars(sys.modules[owner.__module__]))
    exec(source.replace(right, wrong), names)
    monkeypatch.setattr(owner, name, names[name])


@pytest.mark.slow
def test_no_verdict_is_wrong_on_200_tables(capsys, tmp_path):
    status = run(["explore", "--seed=1", "--tables=200", "--json", f"--out={tmp_path}"])
    report = json.loads(capsys.readouterr().out)
    assert (status, report["tables"], report["failures"]) == (0, 200, [])
    assert min(report["passed"], report["failed"]) > 50


@pytest.mark.parametrize(
    "fault",
    [
        pytest.param(f, marks=pytest.mark.full if n else pytest.mark.slow)
        for n, f in enumerate(FAULTS)
    ],
)
def test_a_fault_that_is_put_back_is_found_and_shrunk(fault, monkeypatch, tmp_path):
    wrong, edit = FAULTS[fault]
    with monkeypatch.context() as patch:
        put_back(patch, *edit)
        examined = (examine(seed, None, tmp_path) for seed in seeds(1, 400))
        number, found = next(
            (n, each.failure) for n, each in enumerate(examined, 1) if each.failure
        )
        small = shrunk(found, None, tmp_path)
    print(f"table {number}, from {found.cells} tiles to {small.cells}: {small.objection}")
    assert small.objection.wrong == wrong
    assert small.cells <= 6
    assert examine(found.seed, None, tmp_path).failure is None, "the table fails without it too"


# Tables on which the search once found a wrong answer. They hold while `draw` is unchanged.
@pytest.mark.slow
@pytest.mark.parametrize(
    "seed",
    [
        *(2719180110, 2197316428, 804376974, 4107021493, 812618663, 1791601680, 1595414186),
        *(2856910493, 3902592311, 1979547487, 1522428152, 704711420, 1474167183, 2240479329),
        *(1151634614, 3109600648, 4053662456, 1799843373, 3621268189, 1694314460, 540725398),
        *(521863691, 3894350629, 3084875582, 3906925099, 2477109983, 3348951047, 1568734676),
        *(1429049835, 4216117913, 1921090384, 1939952092, 2555959382, 2473201081, 3912447051),
        *(3729599317, 2598780869, 2480677482, 840145947, 2580343038, 813466427, 1948617658),
        *(3154718007, 3996394518, 872264952, 94991377, 3192441425),
        *(3983820049, 1862633277, 1709267269, 3532646540, 2689780865, 1760247982),
        *(2271491646, 448112377, 1743764605, 1626426506, 684319153, 615665901),
        *(1668400241, 2899814468, 822214471, 3612261230, 2876196101, 197376685),
        *(1086890289, 1484787225, 783643305, 1624895942, 3617783185, 143252363, 3842604654),
        421432872,
    ],
)
def test_a_table_that_went_wrong_stays_right(seed, tmp_path):
    assert examine(seed, None, tmp_path).failure is None
