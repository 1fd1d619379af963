"""The results of NA-GMM: one fit, the path over rho, and candidate networks."""
