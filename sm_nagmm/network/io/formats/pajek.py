"""Read Pajek's .net files, of which networkx's reader drops or misreads several parts."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from sm_nagmm._checks import some
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.io import objects
from sm_nagmm.network.io.formats.libraries import package
from sm_nagmm.network.io.formats.stated_sizes import require_filled
from sm_nagmm.network.io.formats.text import malformed, parse_weight
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.io.tables.grid import Record
from sm_nagmm.network.links import LabelledLinks

_FIELD = re.compile(r""""([^"]*)"|'([^']*)'(?!\S)|(\S+)""")
_HEADING = re.compile(r"(\*[a-z]*)\s*(?::\s*([0-9]+))?\s*(.*)", re.IGNORECASE)
_RELATION_OF_A_LINE = re.compile(r"([0-9]+):")
_PERIODS = re.compile(r"\[[0-9*]")
_KINDS_OF_LINKS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
# What may follow the two vertices of a link that has no weight.
_DRAWING_OPTION = re.compile(r"[wcpsal]|ap|l[prca]|lphi|fos|font|[hak][12]", re.IGNORECASE)


@dataclass
class _Section:
    """A line that begins with a star, and the lines below it."""

    line: int
    kind: str
    relation: str
    remark: str
    rows: list[Record] = field(default_factory=list)

    @property
    def field_count(self) -> int:
        return sum(len(fields) for _, fields in self.rows)


@dataclass
class _Link:
    """A link between two vertices, as the file spells them."""

    line: int
    relation: str
    focal: str
    peer: str
    attributes: dict[str, object]


def read_pajek(path: Path, text: str, options: ReadOptions) -> LabelledLinks:
    """Read a one-mode network with one relation."""
    library = package("networkx", path)
    sections = _sections(text.split("\n"))
    labels = _labels(path, sections)
    graph = library.MultiDiGraph()
    graph.add_nodes_from(labels.values())
    relations: dict[str, str] = {}
    for section in sections[1:]:
        for link in _links(path, section, len(labels)):
            relations.setdefault(link.relation, section.remark)
            focal = labels.get(link.focal, link.focal)
            peer = labels.get(link.peer, link.peer)
            if focal not in graph or peer not in graph:
                problem = f"the link {link.focal} {link.peer} names an unknown vertex."
                raise malformed(path, link.line, f"{problem} Correct the list of vertices.")
            graph.add_edges_from([(focal, peer, link.attributes)])
            if section.kind.startswith("*edges") and focal != peer:
                graph.add_edges_from([(peer, focal, link.attributes)])
    _require_one_relation(path, sections, relations)
    return objects.from_networkx(graph, options)


def _sections(lines: list[str]) -> list[_Section]:
    sections: list[_Section] = []
    for number, line in enumerate(map(str.strip, lines), start=1):
        heading = _HEADING.fullmatch(line)
        if heading:
            kind, relation, remark = heading.groups(default="")
            sections.append(_Section(number, kind.lower(), relation, remark))
        elif line and not line.startswith("%") and sections:
            fields = ["".join(spellings) for spellings in _FIELD.findall(line)]
            sections[-1].rows.append((number, fields))
    return [section for section in sections if section.kind != "*network"]


def _labels(path: Path, sections: list[_Section]) -> dict[str, str]:
    """Return the label of each vertex by its number. A vertex without one keeps its number."""
    has_vertices = bool(sections) and sections[0].kind == "*vertices"
    if not has_vertices or not re.fullmatch("[0-9]{1,30}", sections[0].remark):
        raise malformed(path, 1, "expected *Vertices and their number. Export a one-mode network.")
    vertices = sections[0]
    count = int(vertices.remark)
    entries = sum(section.field_count for section in sections)
    require_filled(path, count, entries)
    labels = {number: number for number in map(str, range(1, count + 1))}
    listed = set()
    for line, (number, *described) in vertices.rows:
        if number not in labels or number in listed:
            problem = f"expected each vertex from 1 to {count} at most once, but found {number!r}."
            raise malformed(path, line, f"{problem} Correct the list of vertices.")
        listed.add(number)
        if described:
            labels[number] = described[0]
    seen = set()
    for label in labels.values():
        if label in seen:
            problem = f"two vertices share the label {label!r}. Give each its own."
            raise malformed(path, vertices.line, problem)
        seen.add(label)
    return labels


def _links(path: Path, section: _Section, count: int) -> Iterator[_Link]:
    if section.kind not in _KINDS_OF_LINKS:
        problem = f"the section {section.kind} is not one of links. Remove it."
        raise malformed(path, section.line, problem)
    if section.kind == "*matrix":
        yield from _matrix_links(path, section, count)
        return
    for line, fields in section.rows:
        relation = section.relation
        own_relation = _RELATION_OF_A_LINE.fullmatch(fields[0])
        if own_relation:
            relation = own_relation[1]
            fields = fields[1:]
        if section.kind.endswith("list"):
            for peer in fields[1:]:
                yield _Link(line, relation, fields[0], peer, {})
        elif len(fields) < 2:
            problem = "expected two vertices. The file may be cut short; export it again."
            raise malformed(path, line, problem)
        else:
            yield _Link(line, relation, fields[0], fields[1], _attributes(path, line, fields[2:]))


def _attributes(path: Path, line: int, fields: list[str]) -> dict[str, object]:
    """Read what follows the two vertices: perhaps a weight, and then names with their values."""
    if any(_PERIODS.match(text) for text in fields):
        problem = "the link holds only in some periods. Export one network a period, and pass"
        raise malformed(path, line, f"{problem} a dict {{period: path}}.")
    attributes: dict[str, object] = {}
    if fields and not _DRAWING_OPTION.fullmatch(fields[0]):
        attributes["weight"] = parse_weight(path, line, fields[0])
        fields = fields[1:]
    attributes.update(zip(fields[::2], fields[1::2], strict=False))
    return attributes


def _matrix_links(path: Path, section: _Section, count: int) -> Iterator[_Link]:
    """Read the cells row by row. A long row may run over several lines."""
    cells: list[tuple[int, str]] = []
    for line, fields in section.rows:
        cells.extend((line, cell) for cell in fields)
    is_ragged = len(section.rows) == count and any(len(row) != count for _, row in section.rows)
    if len(cells) != count**2 or is_ragged:
        raise malformed(
            path,
            section.line,
            f"expected {count} rows of {count} weights, but found {len(cells)} weights on "
            f"{len(section.rows)} lines. The file may be cut short; export it again.",
        )
    for position, (line, cell) in enumerate(cells):
        weight = parse_weight(path, line, cell)
        if weight:
            row, column = divmod(position, count)
            yield _Link(line, section.relation, str(row + 1), str(column + 1), {"weight": weight})


def _require_one_relation(path: Path, sections: list[_Section], relations: dict[str, str]) -> None:
    names = [f":{number or 0} {remark}".strip() for number, remark in relations.items()]
    matrices = [section for section in sections if section.kind == "*matrix"]
    if len(names) < 2:
        names = [f"*Matrix on line {section.line}" for section in matrices]
    if len(names) > 1:
        raise WeightsError(
            f"{path} holds {len(names)} relations ({some(names)}), and a network has one. Save a "
            "copy that keeps the vertices and the links of one relation."
        )
