"""A user's own model. Saved files name this module and class, so neither may be renamed."""

import numpy as np

from sm_nagmm import NAGMM


class Curved(NAGMM):
    def link_effect(self, params):
        return -params[2] * self.endog

    def get_error(self, params):
        own = params[0] * self.exog[:, 0] + np.sinh(params[1]) * self.exog[:, 1]
        return self.endog - own + self.lag(self.link_effect(params))
