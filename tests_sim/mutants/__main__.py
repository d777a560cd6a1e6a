"""Runs tests on mutants of the core, and counts those caught: `python -m tests_sim.mutants`."""

import json
import os
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
import pytest

from tests_sim.mutants import compiler, mechanical
from tests_sim.mutants.catalogue import MUTANTS
from tests_sim.mutants.hunt import Hunt, Quarry

PROJECT = Path(__file__).parents[2]
ACCEPTANCE = ["tests_hil"]
# The default tier's quick tests of the core alone. The rest could only add to the count.
OTHERS = ["tests_sim/core", *(f"tests_sim/relay/test_{part}_rules.py" for part in ("tree", "post"))]


def equivalents():
    """The reason for each mutant that no test can tell from the core as it is, by its name."""
    groups = tomllib.loads(Path(__file__).with_name("equivalent.toml").read_text())["equivalent"]
    return {name: group["reason"] for group in groups for name in group["mutants"]}


def catalogued(cache, jobs):
    def build(mutant):
        core = compiler.sources()
        core[mutant.file] = mutant.planted_in(core[mutant.file].decode()).encode()
        return Quarry(f"{mutant.file} catalogue: {mutant.name}", 0, compiler.build(core, cache))

    compiler.build(compiler.sources(), cache)
    with ThreadPoolExecutor(jobs) as pool:
        return list(pool.map(build, MUTANTS))


@click.command(help=__doc__)
@click.option("--sample", type=click.IntRange(1), help="Draw this many. The default is all.")
@click.option("--seed", default=0, help="For the draw.")
@click.option("--match", multiple=True, help="Only mutants with this text in their name.")
@click.option("--tests", multiple=True, help="Run these files in place of the usual ones.")
@click.option("--catalogue", is_flag=True, help="Also run tests_hil on the catalogue's mutants.")
@click.option("--jobs", type=click.IntRange(1), default=os.cpu_count(), help="Mutants at a time.")
@click.option("--cache", type=Path, help="Keep compiled files in this folder, for the next run.")
@click.option("--json", "results", type=Path, help="Write which test caught each mutant.")
def main(sample, seed, match, tests, catalogue, jobs, cache, results):
    scratch = Path(click.get_current_context().with_resource(tempfile.TemporaryDirectory()))
    cache, results = (cache or scratch).resolve(), results and results.resolve()
    cache.mkdir(parents=True, exist_ok=True)
    os.chdir(PROJECT)
    os.environ["XDG_CACHE_HOME"] = str(cache)  # Or mutants would crowd out the user's own module.
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    woven, every = compiler.build_woven(cache)
    known = equivalents()
    if gone := known.keys() - {mutant.name for mutant in every}:
        raise click.ClickException(f"equivalent.toml names what is no mutant: {sorted(gone)}")
    matching = [m for m in every if not match or any(text in m.name for text in match)]
    drawn = [Quarry(m.name, m.number) for m in mechanical.draw(matching, sample, seed)]
    if not drawn:
        raise click.UsageError("no mutant has such a name")

    def hunt(paths, quarries):
        plugin = Hunt(woven, every, quarries, jobs, tell)
        options = ["-qqs", "--tb=no", "-p", "pytest_cellbench.hooks", "-p", "no:cacheprovider"]
        options += [f"--cell-artefacts={scratch}", f"--basetemp={scratch / 'tests'}"]
        if quarries and pytest.main([*paths, *options], [plugin]) != pytest.ExitCode.OK:
            raise click.ClickException("the tests must pass on the core as it is")
        return plugin.caught

    picked = catalogued(cache, jobs) if catalogue else []
    caught = hunt(tests or ACCEPTANCE, drawn + picked)
    first = sum(bool(caught[quarry.name]) for quarry in drawn)
    if not tests:
        caught |= hunt(OTHERS, [q for q in drawn if not caught[q.name] and q.name not in known])
    if results:
        results.write_text(json.dumps(caught, indent=1))
    if wrong := [name for name in known if caught.get(name)]:
        raise click.ClickException(f"a test caught what equivalent.toml lists: {wrong}")
    real = [quarry.name for quarry in drawn if quarry.name not in known]
    missed = [name for name in real if not caught[name]]
    for name in missed:
        click.echo(f"missed: {name}")
    click.echo(
        f"{len(drawn)} of {len(every)} mechanical mutants, seed {seed}\n"
        f"{' '.join(tests or ACCEPTANCE)} caught {first}: {first / len(drawn):.1%}\n"
        f"{len(drawn) - len(real)} are equivalent; "
        f"of the other {len(real)}, the tests together caught {len(real) - len(missed)}"
    )


def tell(name, test):
    click.echo(f"{name}\n    {test or 'survived'}")


if __name__ == "__main__":
    main()
