"""The directions of imports, and the public interface."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import sm_nagmm

PACKAGE = Path(sm_nagmm.__file__).parent
LAYERS = ["core", "network", "data", "estimation", "results", "models", "simulate"]
# Each layer may also use the libraries of those before it.
LIBRARIES = {
    "core": {"numpy", "scipy"},
    "network": {"pandas", "libpysal", "shapely", "networkx", "odf"},
    "data": {"patsy", "cloudpickle"},
    "estimation": set(),
    "results": {"statsmodels", "matplotlib", "tqdm"},
    "models": set(),
    "simulate": {"joblib", "threadpoolctl"},
}
SHARED = {"exceptions", "_checks", "_moved", "_notices"}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_only_up_the_layers():
    files = [(PACKAGE / f"{name}.py", 0) for name in SHARED]
    files += [(x, i + 1) for i, layer in enumerate(LAYERS) for x in (PACKAGE / layer).rglob("*.py")]
    assert len(files) == len(list(PACKAGE.rglob("*.py"))) - 1
    for path, depth in files:
        libraries = {"numpy"}.union(sys.stdlib_module_names, *map(LIBRARIES.get, LAYERS[:depth]))
        for name in imported(path):
            top, second, *_ = [*name.split("."), ""]
            if top == "sm_nagmm":
                allowed = second in {*SHARED, *LAYERS[:depth]}
            else:
                allowed = top in libraries
            assert allowed, f"{path} imports {name}"


def test_slow_libraries_load_only_on_use():
    code = (
        "import sys, sm_nagmm; design = sm_nagmm.simulate.paper_design(200, seed=0);"
        "str(design.model(design.draw(0)).fit().summary());"
        "print(*{'libpysal', 'matplotlib', 'geopandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([x.replace(annotation=x.empty) for x in parameters]))


def public_interface():
    for module in (sm_nagmm, sm_nagmm.simulate, sm_nagmm.exceptions):
        for name in module.__all__:
            item = getattr(module, name)
            path = f"{module.__name__}.{name}"
            if inspect.isfunction(item):
                yield path + signature(item)
            elif inspect.isclass(item) and issubclass(item, Exception):
                yield f"{path}({', '.join(base.__name__ for base in item.__bases__)})"
            elif inspect.isclass(item):
                ours = [base for base in item.__mro__ if base.__module__.startswith("sm_nagmm")]
                members = {x for base in ours for x in vars(base) if not x.startswith("_")}
                if name.endswith("NAGMM") or name == "Design":
                    members.add("__init__")
                for member in sorted(members):
                    value = getattr(item, member)
                    if callable(value):
                        yield f"{path}.{member}{signature(value)}"
                    else:
                        yield f"{path}.{member}"


def test_public_names_and_signatures_are_pinned():
    pinned = (Path(__file__).parent / "public_api.txt").read_text().splitlines()
    assert list(public_interface()) == pinned
