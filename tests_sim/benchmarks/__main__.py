"""`python -m tests_sim.benchmarks [NAME]...` runs the benchmarks. Exit 1 if a target is missed."""

import importlib
import os
import subprocess
import sys
from pathlib import Path


def run_one(name):
    results = importlib.import_module(f"tests_sim.benchmarks.{name}").run()
    for r in results:
        verdict = "met   " if r.met else "MISSED"
        print(f"{verdict} {r.measure}: {r.value:.3g} {r.unit} (target {r.target})")
        print(f"       {r.detail}", flush=True)
    return all(r.met for r in results)


def main(names):
    # Compiling at every start would pad both sides of a ratio, which no installed cellbench does.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    modules = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    known = [path.stem for path in modules if "\ndef run(" in path.read_text(encoding="utf-8")]
    if unknown := set(names) - set(known):
        sys.exit(f"no benchmark {', '.join(sorted(unknown))}; there are: {', '.join(known)}")
    if len(names) == 1:
        return run_one(names[0])
    # A process each, so that one benchmark's memory and threads do not count against the next.
    runs = [subprocess.run([sys.executable, "-m", __package__, name]) for name in names or known]
    return all(run.returncode == 0 for run in runs)


if __name__ == "__main__":
    sys.exit(0 if main(sys.argv[1:]) else 1)
