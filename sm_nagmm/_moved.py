"""Keep the module paths of earlier releases alive, because users' pickles name them."""

import sys
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

# From where a release defined a class, to where it is now. Both are within the package.
MOVED = {
    "core.diagnostics.ChiSquareTest": "core.hypothesis_tests.ChiSquareTest",
    "network.labelled.LabelledNetwork": "network.labelled_network.LabelledNetwork",
    "network.labels.Units": "network.ids.Units",
    "network.linkset.Block": "network.uncertainty.link_set.Block",
    "network.linkset.LinkSet": "network.uncertainty.link_set.LinkSet",
    "network.matching.Rows": "network.align.rows.Rows",
    "network.set_parts.Part": "network.uncertainty.parts.Part",
    "network.set_parts.NearestPart": "network.uncertainty.parts.NearestPart",
    "network.set_parts.Combination": "network.uncertainty.parts.Combination",
    "network.uncertainty.UncertaintySet": "network.uncertainty.uncertainty_set.UncertaintySet",
    "network.weights.Network": "network.transform.Network",
    "network.uncertainty._Part": "network.uncertainty.parts.Part",
    "network.uncertainty._Combination": "network.uncertainty.parts.Combination",
    "results.candidates.NetworkComparison": "results.nagmm.candidates.NetworkComparison",
    "results.corrected.CorrectedResults": "results.corrected.results.CorrectedResults",
    "results.corrected.CorrectedResultsWrapper": (
        "results.corrected.results.CorrectedResultsWrapper"
    ),
    "results.error_path.ErrorPath": "results.corrected.path.ErrorPath",
    "results.path.RhoPath": "results.nagmm.path.RhoPath",
    "results.report.FrameReport": "results.tables.report.FrameReport",
    "results.report.Report": "results.tables.report.Report",
    "results.report.Table": "results.tables.report.Table",
    "results.report._TextTable": "results.tables.report._TextTable",
    "results.results.NAGMMResults": "results.nagmm.results.NAGMMResults",
    "results.results.NAGMMResultsWrapper": "results.nagmm.results.NAGMMResultsWrapper",
    "simulate.networks.LinkErrors": "simulate.networks.LinkPerturber",
}


def register_old_paths() -> None:
    """Make each old path resolve to today's class, in a stand-in module if its own is gone."""
    for old, new in MOVED.items():
        old_module, _, old_name = f"sm_nagmm.{old}".rpartition(".")
        new_module, _, new_name = f"sm_nagmm.{new}".rpartition(".")
        if old_module not in sys.modules and find_spec(old_module) is None:
            sys.modules[old_module] = ModuleType(old_module)
        moved = getattr(import_module(new_module), new_name)
        setattr(import_module(old_module), old_name, moved)
