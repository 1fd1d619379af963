"""Try the estimator on simulated data: the paper's design, or a network like your own."""

from sm_nagmm.simulate.design import Design, paper_design
from sm_nagmm.simulate.networks import paper_network, perturb_links
from sm_nagmm.simulate.outcomes import sar_outcome, spillover_outcome
from sm_nagmm.simulate.runner import monte_carlo

__all__ = [
    "Design",
    "monte_carlo",
    "paper_design",
    "paper_network",
    "perturb_links",
    "sar_outcome",
    "spillover_outcome",
]
