"""The source stays plain: what a program can check of the style in docs/contributing.md."""

import ast
import graphlib
from collections import Counter
from pathlib import Path

import sm_nagmm

PACKAGE = Path(sm_nagmm.__file__).parent
LONGEST_BODY = 60


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)


TREES = {module_name(path): ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}


def nodes(*kinds):
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, kinds):
                yield module, node


def test_no_modules_import_each_other_in_a_circle():
    order = graphlib.TopologicalSorter()
    for module, node in nodes(ast.ImportFrom):
        named = [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        order.add(module, *(name for name in named if name in TREES))
    assert len(list(order.static_order())) > 100


def test_no_two_classes_share_a_name():
    counts = Counter(node.name for _, node in nodes(ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_no_line_packs_several_assignments():
    packed = [(module, node.lineno) for module, node in nodes(ast.NamedExpr)]
    for module, node in nodes(ast.Assign):
        if isinstance(node.targets[0], ast.Tuple) and isinstance(node.value, ast.Tuple):
            packed.append((module, node.lineno))
    assert packed == []


def test_functions_are_short():
    too_long = []
    for module, function in nodes(ast.FunctionDef):
        body = function.body
        if ast.get_docstring(function):
            body = body[1:]
        if body and body[-1].end_lineno - body[0].lineno >= LONGEST_BODY:
            too_long.append((module, function.name))
    assert too_long == []


def test_what_other_modules_may_call_has_a_docstring():
    undocumented = []
    for module, tree in TREES.items():
        for node in tree.body:
            is_definition = isinstance(node, ast.FunctionDef | ast.ClassDef)
            if is_definition and not node.name.startswith("_") and not ast.get_docstring(node):
                undocumented.append((module, node.name))
    assert undocumented == []
