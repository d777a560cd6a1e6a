"""The project's test tiers: a test with a tier's marker runs only when `-m` names that tier.

`full` overrides a test's other tiers, so that `-m full` runs everything that CI leaves out.
"""

import re

TIERS = {
    "native": "builds the C core with sanitizers and fuzzes it",
    "chip": "boots the RP2350 image on an emulated chip",
    "usb": "plugs virtual cells into a real Linux USB stack",
    "browser": "drives the simulator page in Chromium",
    "lab": "runs a NATS server and agents on loopback",
    "ser2net": "puts cells behind a real ser2net",
    "wine": "runs the wheel in Windows Python, under Wine",
    "train": "needs PyTorch",
    "viewers": "opens recordings in @mcap/core, pandas, Polars and IPython",
    "hil": "runs pytest --hil in real time, on emulated cells behind pseudo-terminals",
    "plugins": "runs our pytest plugin beside other people's",
    "mutants": "runs tests_hil on deliberately broken firmware",
    "compat": "holds this tree to the release's manual and stored files",
    "slow": "needs no system tool, but takes real time or many runs",
    "full": "the longest runs, left out of CI",
}


def pytest_configure(config):
    for name, purpose in TIERS.items():
        config.addinivalue_line("markers", f"{name}: {purpose}")


def pytest_collection_modifyitems(config, items):
    unasked = TIERS.keys() - set(re.findall(r"\w+", config.option.markexpr))
    kept, left_out = [], []
    for item in items:
        tiers = {marker.name for marker in item.iter_markers()}
        needed = {"full"} if "full" in tiers else tiers
        (left_out if needed & unasked else kept).append(item)
    config.hook.pytest_deselected(items=left_out)
    items[:] = kept
