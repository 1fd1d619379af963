"""What every model is, whatever estimates it: its inputs, shown to statsmodels, and saved."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import Model
from statsmodels.sandbox.regression.gmm import GMM

from sm_nagmm._checks import lists_keywords
from sm_nagmm._notices import keeping, muted
from sm_nagmm.core.arrays import Floats
from sm_nagmm.data.description import Description
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.network.align.sample import SampleNetwork
from sm_nagmm.network.input_types import Values
from sm_nagmm.results import storage

# Attributes that appear after the model is built, and can be made again.
_DERIVED = {"_adopted", "_problem", "nobs_moms", "k_moms"}


class NetworkModel(GMM):
    """The base of the public models. Each estimator adds its methods in a class of its own."""

    _inputs: Inputs

    def _adopt(self, inputs: Inputs, settings: dict[str, Any]) -> None:
        """Take on the inputs. ``settings`` is whatever else must be restored from a file."""
        before = set(vars(self))
        self._inputs = inputs
        self._settings = settings
        self.formula = settings.get("formula")
        self._show_to_statsmodels(inputs)
        self._adopted = set(vars(self)) - before

    def _show_to_statsmodels(self, inputs: Inputs) -> None:
        """Set the attributes that statsmodels' tools read."""
        description = inputs.description
        # Without data, statsmodels still needs something from which to build its labeller.
        endog: Any = np.zeros(1)
        exog: Any = np.zeros((1, 1))
        index = None
        self.instrument: Any = None
        if inputs.has_data:
            endog = _read_only(inputs.endog)
            exog = _read_only(inputs.exog)
            index = inputs.sample.rows.sample_index
            self.instrument = _read_only(inputs.instruments)
        if description.is_pandas:
            endog = pd.Series(endog, index, copy=False)
            exog = pd.DataFrame(exog, index, copy=False)
        # GMM.__init__ would scan the data for the constant, which is already known.
        Model.__init__(self, endog, exog, hasconst=False)
        if description.constant is not None:
            self.k_constant = 1
            self.data.k_constant = 1
            self.data.const_idx = description.params.index(description.constant)
        self.data.xnames = list(description.params)
        self.data.ynames = description.outcome
        self.instrument_names = list(description.instruments)
        self.nobs = description.nobs
        self.k_params = len(description.params)
        self.nmoms = len(description.instruments)
        if not inputs.has_data:
            self.endog = self.data.endog = self.data.orig_endog = None
            self.exog = self.data.exog = self.data.orig_exog = None

    @property
    def _description(self) -> Description:
        return self._inputs.description

    def lag(self, values: Values) -> Floats:
        """Multiply by the model's network.

        Parameters
        ----------
        values : array
            One row for each row of ``endog``, in its order; with ``keep_peers``, one for each
            row of the data. pandas objects are matched by label.

        Returns
        -------
        ndarray
        """
        sample = self._inputs.sample
        if not (isinstance(values, np.ndarray) and len(values) == sample.nodes.nobs):
            values = sample.nodes.take(values, "the values to lag")
        return sample.sent @ np.asarray(values, dtype=float)

    def remove_data(self) -> None:
        """Drop everything that grows with the sample. The model can then no longer be fitted."""
        inputs = self._inputs.without_data()
        settings = self._settings | {"design": None}
        self.__dict__ = {}
        self._adopt(inputs, settings)

    @lists_keywords
    def save(self, fname: storage.File) -> None:
        """Save the model as a pickle; see :meth:`NAGMMResults.save`.

        Parameters
        ----------
        fname : path or binary file
            Where to write. :func:`sm_nagmm.load` opens it.
        """
        storage.save(self, fname)

    def __getstate__(self) -> dict[str, Any]:
        inputs = self._inputs
        sample = None
        if inputs.has_data:
            sample = inputs.sample
        state = storage.pack(
            description=inputs.description, coding=inputs.coding, sample=sample, **self._settings
        )
        ours = self._adopted | _DERIVED
        users_own = {name: value for name, value in vars(self).items() if name not in ours}
        return {**state, "attributes": users_own}

    def __setstate__(self, state: dict[str, Any]) -> None:
        settings = storage.unpack(state)
        self.__dict__.update(state["attributes"])
        inputs = Inputs(settings.pop("description"), settings.pop("coding"))
        sample = settings.pop("sample")
        if sample is not None:
            with keeping([]), muted():
                inputs = self._with_data(inputs, settings["design"], sample)
        self._adopt(inputs, settings)

    def _with_data(self, saved: Inputs, design: Any, sample: SampleNetwork) -> Inputs:
        """Give saved inputs their data."""
        raise NotImplementedError


def _read_only(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view
