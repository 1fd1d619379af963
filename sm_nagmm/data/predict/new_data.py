"""Match new data to a model's rows, and code them as the model's own were."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import patsy

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.data.description import Description
from sm_nagmm.data.formula import terms
from sm_nagmm.data.formula.column_types import plain_columns
from sm_nagmm.data.formula.evaluated_terms import outcome_column
from sm_nagmm.data.formula.frame_columns import FormulaColumns
from sm_nagmm.data.formula.patsy_eval import evaluate
from sm_nagmm.data.formula.r_operators import checked_operators
from sm_nagmm.data.formula.saved_coding import Coding, Recipe
from sm_nagmm.data.from_arrays import named_columns
from sm_nagmm.data.row_labels import column_names, label_rows, own_ids
from sm_nagmm.data.variables import Columns, columns_on_rows, require_finite
from sm_nagmm.exceptions import AlignmentError, InputError
from sm_nagmm.network.align.rows import Align, Rows
from sm_nagmm.network.ids import Units, canonical


@dataclass(frozen=True)
class Coded:
    """The columns that a prediction is made from.

    Attributes
    ----------
    regressors
        The regressors that are not lags.
    for_lags
        The columns that the lag terms take the lag of, or multiply by.
    outcome
        The outcome, if it is known.
    """

    regressors: Columns
    for_lags: Columns
    outcome: Floats | None


def labelled_rows(exog: Any, coding: Coding, ids: Any, time: Any, align: Align) -> Rows:
    """Label new rows by the given ids and periods, or else by the model's own columns."""
    frame = None
    if isinstance(exog, pd.DataFrame):
        frame = exog
    if ids is None:
        ids = own_ids(coding.id_name, frame)
    if time is None and coding.time_name in column_names(frame):
        time = coding.time_name
    return label_rows(len(exog), Units.of_column(exog).labels, frame, ids, time, align)


def same_units(exog: Any, coding: Coding, model: Rows, ids: Any, time: Any) -> tuple[Rows, Ints]:
    """Label the new rows, and find among them the rows that ``model`` keeps."""
    is_panel = model.times is not None
    units = Units.of_column(exog)
    if is_panel:
        _require_both_or_neither(exog, units, coding, ids, time)
    new = labelled_rows(exog, coding, ids, time, "auto")
    if new.ids is None:
        return new, model.positions(units, "the new data")
    if is_panel:
        return new, _positions_in_panel(model, new)

    if model.ids is None:
        labels = new.ids.rename(None)
        wanted = replace(model, align="label")
    else:
        labels = new.ids.rename(model.ids.name)
        wanted = Rows(model.size, model.ids, kept=model.kept, align="label")
    return new, wanted.positions(replace(units, labels=labels), "the new data")


def _require_both_or_neither(exog: Any, units: Units, coding: Coding, ids: Any, time: Any) -> None:
    """Refuse new data for a panel that name only their units, or only their periods."""
    has_ids = ids is not None or own_ids(coding.id_name, exog) is not None
    has_time = time is not None or coding.time_name in column_names(exog)
    # A repeated index holds the units of a panel, as it does for the model.
    if has_time and units.labels is not None and not units.labels.is_unique:
        has_ids = True
    if has_ids != has_time:
        raise AlignmentError(
            "The new data of a panel need both the unit and the period of each row, or else "
            "neither and the model's own index. Include the model's columns, or pass ids= and "
            "time=."
        )


def _positions_in_panel(model: Rows, new: Rows) -> Ints:
    offered = _cells(new)
    wanted = model.keep(_cells(model))
    positions = offered.get_indexer(wanted)
    if (positions < 0).any():
        raise AlignmentError(
            f"The labels do not match: the new data lack {some(wanted[positions < 0])}. A "
            "prediction needs every unit in every period of the sample."
        )
    return positions


def _cells(rows: Rows) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([canonical(rows.ids), canonical(rows.times)])


def needed_columns(
    recipe: Recipe, frame: pd.DataFrame, rows: Rows, description: Description, with_outcome: bool
) -> tuple[FormulaColumns, list[patsy.DesignInfo]]:
    """Collect the columns that the formula needs, and return them with the designs to evaluate.

    The regressors' design is the first. The outcome's is the last, if it is wanted and can be had.
    """
    outcome_design, *designs = recipe.learnt.designs
    known = set(column_names(frame))
    in_outcome = terms.columns_in(outcome_design.terms, recipe.columns)
    if with_outcome and all(terms.shown(name) in known for name in in_outcome):
        designs.append(outcome_design)
    needed = terms.columns_in(_terms_of(designs), recipe.columns)
    absent = {terms.shown(name) for name in needed} - known
    if absent:
        raise InputError(f"The new data lack the columns {some(sorted(absent))}. Add them.")
    table = FormulaColumns.of(frame, needed, rows, description.periods, description.periods_seen)
    return table, designs


def _terms_of(designs: list[patsy.DesignInfo]) -> terms.Terms:
    all_terms = []
    for design in designs:
        all_terms += design.terms
    return all_terms


def by_formula(
    recipe: Recipe, table: FormulaColumns, designs: list[patsy.DesignInfo], fitted: Ints | None
) -> Coded:
    """Evaluate the formula. Only the ``fitted`` rows must be complete."""
    gaps = columns_on_rows(table.named_gaps, fitted)
    incomplete = [name for name, gap in gaps.items() if gap.any()]
    if incomplete:
        raise InputError(
            f"The new data have missing values in {some(incomplete)}, which would spread through "
            "the network. Fill them in; past() also needs the rows of the earlier periods."
        )
    data = plain_columns(table.columns, _terms_of(designs), recipe.learnt.types)
    for design in designs:
        for factor, info in design.factor_infos.items():
            data = checked_operators(data, [factor], info.state["eval_env"])
    parts = [evaluate(design, data, table.index, table.gaps, fitted) for design in designs]
    labels = table.index
    if fitted is not None:
        labels = labels[fitted]
    for part in parts:
        require_finite(columns_on_rows(part, fitted), labels)

    outcome = None
    outcome_design = recipe.learnt.designs[0]
    if designs[-1] is outcome_design:
        outcome = outcome_column(outcome_design, parts.pop(), data)
    for_lags: Columns = {}
    for part in parts[1:]:
        for_lags |= part
    return Coded(parts[0], for_lags, outcome)


def by_name(exog: Any, description: Description) -> Coded:
    """Read the design's own columns, by name where they have names."""
    names = _design_names(description)
    rows = Rows(len(exog), Units.of_column(exog).labels)
    columns = named_columns(exog, rows, "exog", "x")
    is_named = isinstance(exog, pd.DataFrame) and description.is_pandas
    if is_named:
        is_complete = set(names) <= set(columns)
    else:
        is_complete = len(columns) == len(names)
    if not is_complete:
        raise InputError(f"exog must hold the columns {some(names, 30)}, without the lags.")
    if not is_named:
        columns = dict(zip(names, columns.values(), strict=True))
    used = {name: columns[name] for name in names}
    return Coded(used, used, columns.get(description.outcome))


def _design_names(description: Description) -> list[str]:
    """List the columns that the user must supply: regressors, lagged variables and factors."""
    names = [description.params[position] for position in description.unlagged]
    names += [lag.source for lag in description.lags if lag.feeds != "linear"]
    for lag in description.lags:
        names += [name for name in (lag.factor, lag.sender) if name is not None]
    return [name for name in dict.fromkeys(names) if name != description.island]
