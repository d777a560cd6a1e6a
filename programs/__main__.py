"""Build each program that has a Python source, and save it next to that source."""

from pathlib import Path

from programs import firefly, firefly_paper, life, picture, ripple, selftest

for source in (firefly, firefly_paper, life, picture, ripple, selftest):
    program = source.build()
    path = Path(__file__).with_name(f"{program.name}.nca")
    program.save(path)
    print(path)
