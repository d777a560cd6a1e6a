"""Calls go one way between files, and tests share code only through helper files."""

import ast
import re
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = ("bench", "programs", "pytest_cellbench", "tests_hil", "tests_sim", "docs")
FRONT_ENDS = ("cli", "tui", "web", "plugin", "flash", "fleet", "bringup", "train")


def ring(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return " → ".join(reversed(error.args[1]))
    return None


def python_imports(root, folders):
    """For each module, those that it imports: at its top, in a function, or for type checking."""
    paths = {
        ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): path
        for folder in folders
        for path in (root / folder).rglob("*.py")
        if "node_modules" not in path.parts
    }
    graph = defaultdict(set)
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                graph[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                package = path.relative_to(root).parts[: -node.level]
                base = ".".join(filter(None, (*package, node.module)))
                names = (f"{base}.{alias.name}" for alias in node.names)
                graph[module] |= {name if name in paths else base for name in names}
        graph[module].discard(module)
    return graph


def c_calls(paths):
    """For each file, those whose functions it names.

    A call of the HAL goes to an interface, whichever board is behind it, so it is not counted.
    """
    code = {}
    for path in paths:
        text = re.sub(r'//.*|/\*[\s\S]*?\*/|"(?:\\.|[^"\\\n])*"', "", path.read_text("utf-8"))
        declaration = r"^\w[^;{}]*\);"
        code[f"{path.parent.name}/{path.name}"] = re.sub(declaration, "", text, flags=re.M)
    definition = r"^(?!static(?! inline))(?:EXPORT\(\w+\) )?\w[\w *\n]*?(\w+)\([^;{}]*\) \{"
    homes = defaultdict(set)
    for file, text in code.items():
        for name in re.findall(definition, text, re.M):
            homes[name].add(file)
    graph = {}
    for file, text in code.items():
        own = set(re.findall(r"^static [\w *]*?(\w+)\(", text, re.M))
        named = set(re.findall(r"(?<![.>\w])\w+(?=\()|\b[a-z]+_\w+(?=[,)}])", text)) - own
        graph[file] = {
            home
            for name in named
            if file not in homes[name] and not (name.startswith("hal_") and "core/" in file)
            for home in homes[name]
        }
    return graph


def with_headers(graph):
    """The same calls, where a file and its header are one."""
    units = defaultdict(set)
    for file, called in graph.items():
        units[file[:-2]] |= {other[:-2] for other in called} - {file[:-2]}
    return units


@pytest.fixture(scope="module")
def imports():
    return python_imports(ROOT, FOLDERS)


def test_no_python_files_import_each_other_in_a_ring(imports):
    assert "bench.rigs.emulator.world" in imports["bench.rigs.emulator.rig"]
    # `Program.from_onnx` is public, and only hands over to the importer.
    program = imports["bench.program.program"] - {"bench.onnx"}
    assert ring(imports | {"bench.program.program": program}) is None


@pytest.mark.parametrize("board", ["emulator", "rp2350"])
def test_no_c_files_call_each_other_in_a_ring(board):
    folders = (ROOT / "firmware" / name for name in ("core", board))
    graph = c_calls(path for folder in folders for path in folder.glob("*.[ch]"))
    assert any("core/cell.c" in called for file, called in graph.items() if file.startswith(board))
    assert ring(graph) is None
    core = {file: called for file, called in graph.items() if file.startswith("core/")}
    assert ring(with_headers(core)) is None


def test_nothing_imports_from_a_test_module(imports):
    assert [
        f"{module} imports {imported}"
        for module in imports
        for imported in imports[module]
        if imported.rpartition(".")[2].startswith("test_")
    ] == []


def test_the_acceptance_suite_stands_without_the_tests_of_the_bench(imports):
    assert [
        f"{module} imports {imported}"
        for module in imports
        for imported in imports[module]
        if module.startswith("tests_hil") and imported.startswith("tests_sim")
    ] == []


def reaches_through_a_swarm(source):
    """The lines that name a swarm's session, rig or checker.

    The checker may be handed whole to a function, such as one that also describes a replay.
    """
    tree = ast.parse(source)
    handed_on = {
        id(argument.elt if isinstance(argument, ast.ListComp) else argument)
        for call in ast.walk(tree)
        if isinstance(call, ast.Call)
        for argument in (*call.args, *(keyword.value for keyword in call.keywords))
    }
    return sorted(
        node.lineno
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and node.attr in ("session", "rig", "checker")
        and ast.unparse(node.value).endswith("swarm")
        and not (node.attr == "checker" and id(node) in handed_on)
    )


def test_front_ends_use_what_a_swarm_offers():
    assert [
        f"{path.relative_to(ROOT)}:{line}"
        for name in FRONT_ENDS
        for path in (ROOT / "bench" / name).rglob("*.py")
        for line in reaches_through_a_swarm(path.read_bytes())
    ] == []


def test_planted_reaches_are_seen():
    lines = [
        "self._swarm.session.pump(0)",
        "checker = swarm.checker",
        "show(swarm.checker.cells)",
        "use(swarm.rig)",
        "describe(swarm.checker, swarm.kind, report.rig)",
    ]
    assert reaches_through_a_swarm("\n".join(lines)) == [1, 2, 3, 4]


def test_planted_rings_are_seen(tmp_path):
    (tmp_path / "p").mkdir()
    for name, text in {
        "a.py": "if TYPE_CHECKING:\n    from p.b import B",
        "b.py": "def later():\n    from . import a",
        "a.c": "void a_go(void) { b_go(); }",
        "b.c": "void b_go(void) {\n    on_timer(c_go);\n}",
        "c.h": "static inline void c_go(int x,\n    int y) { a_go(); }",
    }.items():
        (tmp_path / "p" / name).write_text(text)
    assert set(ring(python_imports(tmp_path, ["p"])).split(" → ")) == {"p.a", "p.b"}
    assert set(ring(c_calls(tmp_path.glob("p/*.[ch]"))).split(" → ")) == {"p/a.c", "p/b.c", "p/c.h"}
    assert ring(with_headers({"a.c": {"b.c"}, "b.c": {"a.h"}}))
