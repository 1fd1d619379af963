"""The arguments of ``fit`` apart from rho: as the user gave them, and once they are read."""

from dataclasses import dataclass

from sm_nagmm.core.nagmm.solvers import Method, Search
from sm_nagmm.core.variance.dependence import CovType
from sm_nagmm.estimation.covariance import CovarianceOptions, CovKeywords
from sm_nagmm.estimation.nagmm.search import Bounds, Parameters
from sm_nagmm.exceptions import NAGMMWarning

MAXITER = 500


@dataclass(frozen=True)
class FitArguments:
    """What the user passed to ``fit`` or ``rho_path``, which document each argument."""

    method: Method = "cu"
    cov_type: CovType = "nonrobust"
    cov_kwds: CovKeywords = None
    pseudo_true: bool = True
    bounds: Bounds = None
    start_params: Parameters | None = None
    alpha_dagger: float | Parameters | None = None
    maxiter: int = MAXITER


@dataclass(frozen=True)
class Options:
    """The checked arguments, and the warnings that reading them raised.

    ``adjusts`` is false if only ``rho=np.inf`` was asked for, which needs no uncertainty set.
    """

    search: Search
    covariance: CovarianceOptions
    warnings: list[NAGMMWarning]
    adjusts: bool = True
