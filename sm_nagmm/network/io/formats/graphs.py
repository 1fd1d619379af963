"""Read GraphML, GEXF and GML through networkx, with the parts that it leaves aside."""

import re
from collections.abc import Hashable
from dataclasses import replace
from numbers import Real
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.exceptions import WeightsError, WeightsWarning
from sm_nagmm.network.ids import as_labels, canonical
from sm_nagmm.network.io import objects
from sm_nagmm.network.io.formats.libraries import package, through_library
from sm_nagmm.network.io.formats.text import read_text
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.links import LabelledLinks

if TYPE_CHECKING:
    import networkx

_GML_PART = re.compile(
    r'"[^"]*"|#.*'
    r"|(?P<opening>\bgraph\s*\[)"
    r"|(?<![\w.])(?P<whole>[0-9]+)(?P<decimals>\.[0-9]*)?[eEdD](?P<exponent>[+-]?[0-9]+)"
)
_NAMES_OF_EDGES = ("id", "key", "label", "networkx_key")
_KINDS_OF_EDGES = ("relation", "type", "kind", "layer", "start", "end", "spells")


def read_graph_file(path: Path, options: ReadOptions) -> LabelledLinks:
    """Read a graph, and warn of whatever it states that the network does not use."""
    library = package("networkx", path)
    suffix = path.suffix.lower()
    with through_library(path):
        if suffix == ".gml":
            graph = _read_gml(library, path)
        elif suffix == ".graphml":
            graph = _read_graphml(library, path)
        else:
            graph = library.read_gexf(path)
    _apply_defaults(graph)
    values = objects.edge_attributes(graph)
    is_weighted = "weight" in values or "Weight" in values
    may_use_value = suffix == ".gml" and not is_weighted and not options.names_weight
    if may_use_value and "value" in values and _are_numbers(values["value"]):
        is_weighted = True
        for *_, attributes in graph.edges(data=True):
            attributes["weight"] = attributes.get("value", 1)
    graph = library.relabel_nodes(graph, _unit_names(path, graph, options))
    links = objects.from_networkx(graph, options)
    if not is_weighted and options.weight is None and not options.pattern_only:
        _warn_of_unused_numbers(path, values, options)
    _warn_of_pooled_kinds(path, values)
    return links


def _apply_defaults(graph: "networkx.Graph") -> None:
    """Give each edge the file's default of any attribute that it lacks."""
    defaults = graph.graph.get("edge_default", {})
    for *_, attributes in graph.edges(data=True):
        for name, value in defaults.items():
            attributes.setdefault(name, value)


def _read_gml(library: ModuleType, path: Path) -> "networkx.Graph":
    text = _GML_PART.sub(_as_networkx_needs, read_text(path))
    return library.parse_gml(text, label="id")


def _as_networkx_needs(part: re.Match[str]) -> str:
    """Allow repeated edges, and respell 1e-05, which networkx reads as 1 and an attribute e."""
    if part["opening"]:
        return "graph [ multigraph 1 "
    if part["whole"]:
        return f"{part['whole']}{part['decimals'] or '.0'}e{part['exponent']}"
    return part[0]


def _read_graphml(library: ModuleType, path: Path) -> "networkx.Graph":
    root = ElementTree.parse(path).getroot()
    graphs = root.findall(".//{*}graph")
    groups = root.findall(".//{*}node[@yfiles.foldertype='group']/{*}graph")
    if len(graphs) - len(groups) > 1:
        raise WeightsError(
            f"{path} holds {len(graphs)} graphs, side by side or one inside another. Export one "
            "graph, without nesting."
        )
    # networkx keeps only the defaults that are declared for edges alone.
    for key in root.findall("{*}key"):
        if key.get("for", "all") == "all":
            key.set("for", "edge")
    return library.parse_graphml(ElementTree.tostring(root, encoding="unicode"))


def _unit_names(
    path: Path, graph: "networkx.Graph", options: ReadOptions
) -> dict[Hashable, Hashable]:
    """Return the ids of nodes that the file merely numbers, as igraph and GML do."""
    is_gml = path.suffix.lower() == ".gml"
    are_counted = all(str(node) in (f"n{i}", str(i)) for i, node in enumerate(graph))
    attributes = ["name"]
    if is_gml:
        attributes.append("label")
    for attribute in attributes:
        names = dict(graph.nodes(data=attribute))
        if not all(isinstance(name, str | Real) for name in names.values()):
            continue
        if len(set(names.values())) < len(graph):
            continue
        if are_counted:
            return names
        if not is_gml:
            continue
        spelt = canonical(as_labels(list(names.values())))
        if spelt.equals(canonical(as_labels(list(names)))):
            return {}
        if spelt.dtype.kind == "i":
            return names
        _warn_of_unused_names(path, graph, attribute, options)
        break
    return {}


def _warn_of_unused_names(
    path: Path, graph: "networkx.Graph", attribute: str, options: ReadOptions
) -> None:
    """Offer both namings of a GML file whose nodes have ids of their own, and also labels."""
    names = dict(graph.nodes(data=attribute))
    has_values = any("value" in edge for *_, edge in graph.edges(data=True))
    if has_values and options.weight is None:
        options = replace(options, weight="value")
    by_name = replace(options, source=f"networkx.read_gml({options.source}, {attribute!r})")
    by_id = replace(options, source=f"networkx.read_gml({options.source}, 'id')")
    warn(
        WeightsWarning(
            f"{path}: the units are named by the nodes' id ({some(names, 3)}), and not by "
            f"their {attribute} ({some(names.values(), 3)}). For the {attribute}, say "
            f"{by_name.call()}; to confirm the id, {by_id.call()}."
        )
    )


def _are_numbers(values: list[object]) -> bool:
    return all(isinstance(value, Real) for value in values)


def _warn_of_unused_numbers(
    path: Path, values: dict[str, list[object]], options: ReadOptions
) -> None:
    unused = []
    for name, own in values.items():
        if name not in _NAMES_OF_EDGES and _are_numbers(own) and set(own) != {1}:
            unused.append(name)
    if unused:
        warn(
            WeightsWarning(
                f"{path}: the links were read as 0/1, although the edges have numbers under "
                f"{some(unused)}. If one is the weight, name it: {options.call(weight=...)}. To "
                f"confirm 0/1 links, say {options.call(weight=False)}."
            )
        )


def _warn_of_pooled_kinds(path: Path, values: dict[str, list[object]]) -> None:
    for name, own in values.items():
        kinds = dict.fromkeys(map(str, own))
        if name.lower() in _KINDS_OF_EDGES and len(kinds) > 1:
            warn(
                WeightsWarning(
                    f"{path}: edges that differ in {name!r} ({some(kinds, 3)}) were read as one "
                    "network. Open the file with networkx, keep the edges that you mean, and pass "
                    "that graph."
                )
            )
