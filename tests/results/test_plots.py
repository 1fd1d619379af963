"""What the plots must always show."""

import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from oracle import quietly

from sm_nagmm import compare_networks


def labelled(ax, start):
    (line,) = (x for x in ax.lines if x.get_label().startswith(start))
    return np.array(line.get_data(), dtype=float).reshape(2, -1)


def inside(value, limits):
    return limits[0] < value < limits[1]


@pytest.mark.parametrize("rho", [1.0, "auto", 1e12, np.inf])
def test_the_fit_is_in_view_even_off_the_path(crime, rho):
    with quietly():
        results = crime().fit(rho)
    path = results.rho_path([3e4, 1e5, 1e6])
    path.remove_data()
    figure = pickle.loads(pickle.dumps(path)).plot("INC")
    values = (results.params["INC"], results.fit_improvement, results.j_rho)
    for ax, value in zip(figure.axes, values, strict=True):
        (x,), (y,) = labelled(ax, "fitted")
        if np.isfinite(results.rho):
            assert x == results.rho
        else:
            assert x > 1e6
        assert_allclose(y, value)
        assert inside(x, ax.get_xlim()) and inside(y, ax.get_ylim())


def test_estimates_on_a_bound_are_marked_and_have_no_band(crime):
    with quietly():
        path = crime().rho_path(bounds=(0, 0.5))
        ax = path.plot().axes[0]
    bound = path.rhos[path.flags.str.contains("bound")]
    assert 0 < len(bound) < len(path.rhos) - 1
    assert_allclose(labelled(ax, "on a bound"), [bound, np.full(len(bound), 0.5)])
    assert ax.collections[0].get_paths()[0].vertices[:, 0].min() > bound.max()


def test_the_sensitivity_plot_shows_the_fit(crime):
    results = crime().fit()
    (ax,) = results.plot_sensitivity([0.9, 1.0]).axes
    assert labelled(ax, "fitted")[0, 0] == results.alpha
    assert inside(results.alpha, ax.get_xlim())


def test_the_forest_plot_draws_no_interval_on_a_bound(columbus, w):
    links = w.full()[0]
    networks = {"near": links, "far": 1.0 * (links @ links > 0) - np.eye(len(links))}
    with quietly():
        comparison = compare_networks("CRIME ~ INC + HOVAL", columbus, networks, bounds=(0, 0.5))
    frame = comparison.summary_frame()
    (ax,) = comparison.plot().axes
    on_bound = frame[["naive_on_bound", "on_bound"]].to_numpy().T.ravel()
    widths = [np.ptp(x[:, 0]) for bars in ax.containers for x in bars.lines[2][0].get_segments()]
    assert 0 < on_bound.sum() < 4
    assert (np.equal(widths, 0) == on_bound).all()
    assert_allclose(labelled(ax, "on a bound")[0], np.full(on_bound.sum(), 0.5))


@pytest.mark.parametrize("own_axes", [False, True])
def test_legends_cover_no_axes(crime, own_axes):
    results = crime().fit()
    if own_axes:
        axes = pyplot.subplots(1, 3)[1]
    else:
        axes = None
    if own_axes:
        ax = pyplot.subplots()[1]
    else:
        ax = None
    for figure in (results.rho_path([1e4, 1e5]).plot(axes=axes), results.plot_sensitivity(ax=ax)):
        figure.draw_without_rendering()
        (legend,) = [*figure.legends, *filter(None, (x.get_legend() for x in figure.axes))]
        assert not any(legend.get_window_extent().overlaps(x.bbox) for x in figure.axes)
