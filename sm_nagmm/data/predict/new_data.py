"""Match new data to a model's rows, and code them as the model's own were."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.data.description import Description
from sm_nagmm.data.formula import patsy_eval, terms
from sm_nagmm.data.formula.frame_columns import FormulaColumns, plain_columns
from sm_nagmm.data.formula.from_formula import outcome_column
from sm_nagmm.data.formula.r_operators import checked_operators
from sm_nagmm.data.formula.saved_coding import Coding, Recipe
from sm_nagmm.data.from_arrays import named_columns
from sm_nagmm.data.row_labels import column_names, label_rows, own_ids
from sm_nagmm.data.variables import Columns, require_finite
from sm_nagmm.exceptions import AlignmentError, InputError
from sm_nagmm.network.align.rows import Align, Rows
from sm_nagmm.network.ids import Units, canonical


@dataclass(frozen=True)
class Coded:
    """The columns of a prediction. ``others`` holds the lags' sources and factors."""

    regressors: Columns
    others: Columns
    outcome: Floats | None


def labelled_rows(exog: Any, coding: Coding, ids: Any, time: Any, align: Align) -> Rows:
    """Label new rows by the given ids and periods, or else by the model's own columns."""
    if isinstance(exog, pd.DataFrame):
        frame = exog
    else:
        frame = None
    if frame is None:
        known = []
    else:
        known = column_names(frame)
    if ids is None:
        ids = own_ids(coding.id_name, frame)
    if time is None and coding.time_name in known:
        time = coding.time_name
    return label_rows(len(exog), Units.of_column(exog).labels, frame, ids, time, align)


def same_units(exog: Any, coding: Coding, model: Rows, ids: Any, time: Any) -> tuple[Rows, Ints]:
    """Label the new rows, and find among them the rows that ``model`` keeps."""
    is_panel = model.times is not None
    units = Units.of_column(exog)
    if isinstance(exog, pd.DataFrame):
        known = column_names(exog)
    else:
        known = []
    has_ids = ids is not None or own_ids(coding.id_name, exog) is not None
    has_time = time is not None or coding.time_name in known
    # A repeated index holds the units of a panel, as it does for the model.
    has_ids |= is_panel and has_time and units.labels is not None and not units.labels.is_unique
    if is_panel and has_ids != has_time:
        raise AlignmentError(
            "The new data of a panel need both the unit and the period of each row, or else "
            "neither and the model's own index. Include the model's columns, or pass ids= and "
            "time=."
        )
    new = labelled_rows(exog, coding, ids, time, "auto")
    if new.ids is None:
        return new, model.positions(units, "the new data")
    if not is_panel:
        labels = new.ids.rename(None if model.ids is None else model.ids.name)
        if model.ids is None:
            owner = model
        else:
            owner = Rows(model.size, model.ids, kept=model.kept)
        return new, replace(owner, align="label").positions(
            replace(units, labels=labels), "the new data"
        )
    cells, wanted = (
        pd.MultiIndex.from_arrays([canonical(x.ids), canonical(x.times)]) for x in (new, model)
    )
    positions = cells.get_indexer(model.keep(wanted))
    if (positions < 0).any():
        raise AlignmentError(
            "The labels do not match: the new data lack "
            f"{some(model.keep(wanted)[positions < 0])}. A prediction needs every unit in every "
            "period of the sample."
        )
    return new, positions


def gathered(
    recipe: Recipe, frame: pd.DataFrame, rows: Rows, description: Description, with_outcome: bool
) -> tuple[FormulaColumns, list[Any]]:
    """Collect the columns that the formula needs, and return them with the designs to evaluate."""
    outcome, *designs = recipe.learnt[0]
    known = set(column_names(frame))
    if (
        with_outcome
        and {*map(terms.shown, terms.columns_in(outcome.terms, recipe.columns))} <= known
    ):
        designs.append(outcome)
    needed = terms.columns_in([term for design in designs for term in design.terms], recipe.columns)
    absent = sorted({*map(terms.shown, needed)} - known)
    if absent:
        raise InputError(f"The new data lack the columns {some(absent)}. Add them.")
    return FormulaColumns.of(
        frame, needed, rows, description.periods, description.periods_seen
    ), designs


def by_formula(
    recipe: Recipe, table: FormulaColumns, designs: list[Any], fitted: Ints | None
) -> Coded:
    """Evaluate the formula. Only the ``fitted`` rows must be complete."""
    required: Any = slice(None) if fitted is None else fitted
    gaps = [name for name, gap in table.named_gaps.items() if gap[required].any()]
    if gaps:
        raise InputError(
            f"The new data have missing values in {some(gaps)}, which would spread through "
            "the network. Fill them in; past() also needs the rows of the earlier periods."
        )
    (outcome, *_), types = recipe.learnt
    plain = plain_columns(table.columns, [term for x in designs for term in x.terms], types)
    for info in (info for design in designs for info in design.factor_infos.values()):
        plain = checked_operators(plain, [info.factor], info.state["eval_env"])
    found = [patsy_eval.evaluate(x, plain, table.index, table.gaps, required) for x in designs]
    for part in found:
        require_finite({name: x[required] for name, x in part.items()}, table.index[required])
    if designs[-1] is outcome:
        endog = outcome_column(outcome, found.pop(), plain)
    else:
        endog = None
    return Coded(found[0], {name: x for part in found[1:] for name, x in part.items()}, endog)


def by_name(exog: Any, description: Description) -> Coded:
    """Read the design's own columns, by name where they have names."""
    own = [description.params[i] for i in description.unlagged]
    others = [lag.source for lag in description.lags if lag.feeds != "linear"]
    others += [x for lag in description.lags for x in lag.operator[1:] if x is not None]
    names = [x for x in dict.fromkeys([*own, *others]) if x != description.island]
    rows = Rows(len(exog), Units.of_column(exog).labels)
    columns = named_columns(exog, rows, "exog", "x")
    is_named = isinstance(exog, pd.DataFrame) and description.is_pandas
    if not is_named and len(columns) == len(names):
        columns = dict(zip(names, columns.values(), strict=True))
    elif not (is_named and set(names) <= set(columns)):
        raise InputError(f"exog must hold the columns {some(names, 30)}, without the lags.")
    used = {name: columns[name] for name in names}
    return Coded(used, used, columns.get(description.outcome))
