"""Network-adjusted GMM: its moments, criterion, solvers and default rho."""
