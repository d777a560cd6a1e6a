"""Bugs that nobody chose: every way to drop one statement of the core, or to flip one operator.

All of them are woven into one copy of the sources, where a number chooses the one that is alive.
So the core is compiled once, and it notes which mutants each test reaches.
"""

import hashlib
from collections import Counter
from typing import NamedTuple

import tree_sitter_c
from tree_sitter import Language, Parser

FLIPS = {"==": "!=", "<": ">=", ">": "<=", "+": "-", "+=": "-=", "&&": "||", "true": "false"}
FLIPS |= {new: old for old, new in FLIPS.items()}

_STATEMENTS = {"expression_statement", "return_statement", "break_statement", "continue_statement"}
_CONTEXT = 32
_LOOP_HINT = b"    INDEPENDENT\n"  # A macro for a pragma, which the parser would take for a type.
_DECLARATIONS = b"#include <stdint.h>\nextern uint32_t alive;\nextern uint8_t reached[];\n"
_SWITCH = """
uint32_t alive;
uint8_t reached[%d];
__attribute__((export_name("mutate"))) void mutate(uint32_t number) { alive = number; }
__attribute__((export_name("reached"))) uint8_t *get_reached(void) { return reached; }
"""


class Mechanical(NamedTuple):
    """`name` gives the file, the function and the text, so it outlasts changes elsewhere."""

    number: int
    name: str
    file: str
    start: int
    end: int
    new: bytes

    def planted_in(self, source: bytes) -> bytes:
        return source[: self.start] + self.new + source[self.end :]


def weave(core, left_out=()):
    """From the core's files by name: the woven files, and their mutants, numbered from 1.

    The compiler calls the text of mutant N "mutant-N", so that those it refuses can be left out.
    """
    woven, mutants = {}, []
    for file, text in sorted(core.items()):
        source = text.replace(_LOOP_HINT, b" " * len(_LOOP_HINT))
        root = Parser(Language(tree_sitter_c.language())).parse(source).root_node
        woven[file] = _DECLARATIONS + _Loom(file, source, mutants, left_out).weave(root)
    woven["switch.c"] = _DECLARATIONS + (_SWITCH % (len(mutants) + 1)).encode()
    return woven, [mutant for mutant in mutants if mutant.number not in left_out]


def draw(mutants, count, seed):
    """A sample that depends only on the seed and the names, so a change of the core keeps most."""
    lots = sorted(mutants, key=lambda m: hashlib.sha256(f"{seed} {m.name}".encode()).digest())
    return sorted(lots[:count])


class _Loom:
    def __init__(self, file, source, mutants, left_out):
        self.file, self.source, self.mutants, self.left_out = file, source, mutants, left_out
        self.names = Counter()

    def weave(self, node, function=None):
        if _is_constant(node):
            return node.text
        if node.parent and node.parent.type == "function_definition" and node.text[:1] == b"{":
            function = _function_name(node.parent)
        change = function and _change(node)
        mutant = change and self._add(node, function, *change)
        text, at = b"", node.start_byte
        for child in node.children:
            text += self.source[at : child.start_byte] + self.weave(child, function)
            at = child.end_byte
        text += self.source[at : node.end_byte]
        if not mutant or mutant.number in self.left_out:
            return text
        alive = b"(reached[%d] = 1, alive == %d)" % (mutant.number, mutant.number)
        if node.type in _STATEMENTS:
            return b"if (!%s) { %s }" % (alive, text)
        labelled = b'\n#line 1 "mutant-%d"\n%s\n#line 1 "woven"\n' % (mutant.number, mutant.new)
        return b"(%s ? %s : (%s))" % (alive, labelled, text)

    def _add(self, node, function, description, new):
        name = f"{self.file} {function}: {description}"
        self.names[name] += 1
        name += f" #{self.names[name]}" if self.names[name] > 1 else ""
        place = self.file, node.start_byte, node.end_byte
        self.mutants.append(Mechanical(len(self.mutants) + 1, name, *place, new))
        return self.mutants[-1]


def _change(node):
    """What a mutant makes of this node, if anything: its description, and the new text."""
    if node.type in _STATEMENTS:
        ends_function = node.parent.parent.type == "function_definition"
        if node.type == "return_statement" and ends_function:
            return None  # A function that returns nothing where it must is not C.
        return f"drop {_line(node.text)[: 2 * _CONTEXT]}", b";"
    if node.type in ("true", "false"):
        whole = node
        while not whole.type.endswith(("_statement", "declaration")):
            whole = whole.parent
        before = whole.text[: node.start_byte - whole.start_byte]
        return _describe(before, node.type, FLIPS[node.type], b""), FLIPS[node.type].encode()
    operator = node.child_by_field_name("operator")
    if node.type == "unary_expression" and operator.type == "-":
        return _describe(b"", "-", "+", node.text[1:]), b"(+%s)" % node.text[1:]
    if node.type in ("binary_expression", "assignment_expression") and operator.type in FLIPS:
        left, right = (node.child_by_field_name(side).text for side in ("left", "right"))
        new = FLIPS[operator.type]
        flipped = b"((%s) %s (%s))" % (left, new.encode(), right)
        return _describe(left, operator.type, new, right), flipped
    return None


def _is_constant(node):
    """Whether the node is settled when the core is compiled, or does nothing."""
    return (
        node.type in ("array_declarator", "enum_specifier")
        or (node.type == "declaration" and node.text.startswith(b"static"))
        or (node.type in _STATEMENTS and node.text.startswith((b"_Static_assert", b"(void)")))
    )


def _function_name(node):
    while node.type != "identifier":
        node = node.child_by_field_name("declarator")
    return node.text.decode()


def _describe(before, old, new, after):
    return f"{_line(before)[-_CONTEXT:]} [{old} to {new}] {_line(after)[:_CONTEXT]}".strip()


def _line(text):
    return " ".join(text.decode().split())
