"""Network-adjusted GMM for statsmodels: spillovers and peer effects on an uncertain network.

The method is from Tadao Hoshino, *Network-Adjusted GMM Estimation under Network Uncertainty*.
"""

from sm_nagmm import exceptions, simulate
from sm_nagmm._moved import register_old_paths
from sm_nagmm.estimation.corrected.reports import CombinedReports, combine_reports
from sm_nagmm.models.candidates import compare_networks
from sm_nagmm.models.family import estimate_network
from sm_nagmm.models.general import NAGMM
from sm_nagmm.models.sar import SARNAGMM
from sm_nagmm.models.spillover import SpilloverNAGMM
from sm_nagmm.network.families.decay import DistanceDecay
from sm_nagmm.network.io.read import read_network
from sm_nagmm.network.labelled_network import LabelledNetwork
from sm_nagmm.network.uncertainty.uncertainty_set import UncertaintySet
from sm_nagmm.results.corrected.path import ErrorPath
from sm_nagmm.results.corrected.results import CorrectedResults
from sm_nagmm.results.family.results import EstimatedNetworkResults
from sm_nagmm.results.nagmm.candidates import NetworkComparison
from sm_nagmm.results.nagmm.path import RhoPath
from sm_nagmm.results.nagmm.results import NAGMMResults
from sm_nagmm.results.storage import load
from sm_nagmm.results.tables.compare import compare
from sm_nagmm.results.validated.results import ValidatedResults

register_old_paths()

__version__ = "1.2.0"
__all__ = [
    "NAGMM",
    "SARNAGMM",
    "CombinedReports",
    "CorrectedResults",
    "DistanceDecay",
    "ErrorPath",
    "EstimatedNetworkResults",
    "LabelledNetwork",
    "NAGMMResults",
    "NetworkComparison",
    "RhoPath",
    "SpilloverNAGMM",
    "UncertaintySet",
    "ValidatedResults",
    "combine_reports",
    "compare",
    "compare_networks",
    "estimate_network",
    "exceptions",
    "load",
    "read_network",
    "simulate",
]
