import numpy as np
import pandas as pd
import shapely
from matplotlib.collections import LineCollection, PolyCollection
from numpy.testing import assert_allclose

from gpd_spassoc import datasets
from tests.drawing.test_pictures import legend

TRIPS = pd.DataFrame({"x0": [0, 0], "y0": [0, 50], "x1": [100, 0], "y1": [0, 100]})


def drawn(ax, kind):
    return [each for each in ax.collections if type(each) is kind][-1]


def test_arrows_run_from_origin_to_destination():
    ax = TRIPS.assign(flow=[1, 9]).flows.plot()
    shafts, heads = drawn(ax, LineCollection), drawn(ax, PolyCollection)
    assert_allclose(np.reshape(shafts.get_segments(), (2, 4)), TRIPS, atol=6)
    assert_allclose(heads.get_offsets(), TRIPS[["x1", "y1"]], atol=6)
    tips = np.array([path.vertices[0] for path in heads.get_paths()])
    assert_allclose(tips / np.hypot(*tips.T)[:, None], [[1, 0], [0, 1]], atol=1e-9)


def test_identical_flows_are_one_line_and_the_key_has_the_maps_widths():
    ax = TRIPS.loc[[0] * 4 + [1] * 100].flows.plot()
    thin, wide = drawn(ax, LineCollection).get_linewidths()
    assert_allclose(wide / thin, 5)
    key = legend(ax)
    assert_allclose([key[f"{n} trips"].get_linewidth() for n in (4, 100)], [thin, wide])


def test_ten_thousand_weighted_flows_are_no_blob():
    ax = datasets.commutes(datasets.lattice(10)).flows(zones=datasets.lattice(10)).plot()
    ax.figure.canvas.draw()
    red = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, 0]
    (left, bottom), (right, top) = ax.transData.transform([(1, 1), (9, 9)]).astype(int)
    ink = 1 - red[bottom:top, left:right] / 255
    assert 0.1 < ink.mean() < 0.6 and (ink > 0.8).mean() < 0.25


def test_context_lies_underneath_and_a_far_reaching_one_does_not_take_the_view():
    near = TRIPS.flows.plot(context=shapely.box(-20, -20, 120, 120))
    assert near.get_xlim()[0] <= -20
    assert near.collections[0].get_zorder() < drawn(near, LineCollection).get_zorder()
    far = TRIPS.flows.plot(context=shapely.box(-2000, -2000, 120, 120))
    assert far.get_xlim()[0] > -20
