"""`plot_map`: its extent, its title, and bands that leave each other in sight."""

import io

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

import aeq_cmm
from aeq_cmm.reports.bands import GAIN, LOSS

from support import add_scenario, sql

pytestmark = pytest.mark.hostless

FIELDS = "a_node, b_node, direction, modes, link_type, capacity_ab, free_flow_time, b, power, geometry"
TWIN = f"INSERT INTO links (link_id, {FIELDS}) SELECT 99, {FIELDS} FROM links WHERE link_id = 29"


@pytest.fixture(scope="module")
def folder(template, tmp_path_factory):
    folder = template("sioux-falls", tmp_path_factory.mktemp("figure") / "sioux")
    add_scenario(folder, "twin", TWIN)
    aeq_cmm.run_scenarios(folder, ["root", "twin"])
    return folder


@pytest.fixture(scope="module")
def comparison(folder):
    return aeq_cmm.compare(folder, "base", "twin:base")


def pixels(figure, colour):
    """[row, column] whether the map has this colour there."""
    figure.savefig(image := io.BytesIO(), dpi=288)
    picture = imread(io.BytesIO(image.getvalue()))
    picture = picture[:, : int(picture.shape[1] * figure.axes[0].get_position().x1), :3]
    return np.abs(picture - to_rgb(colour)).max(axis=2) < 0.02


def test_links_that_share_a_line_both_show_at_their_widths(folder, comparison):
    [(x, y)] = sql(folder, "SELECT X(Centroid(geometry)), Y(Centroid(geometry)) FROM links WHERE link_id = 29")
    figure = aeq_cmm.plot_map(comparison, extent=(x - 0.001, y - 0.001, x + 0.001, y + 0.001))
    change = comparison.links.set_index("link_id").flow_difference
    assert change[29] < 0 < change[99]
    gain, loss = (pixels(figure, colour) for colour in (GAIN, LOSS))
    expected = change[[29, 48, 99]]  # 48 is the same road, the other way
    assert gain.sum() / loss.sum() == pytest.approx(
        expected[expected > 0].sum() / -expected[expected < 0].sum(), rel=0.1
    )
    side = 7 / 1.06 * 288 * np.cos(np.radians(y))  # the extent's width in pixels; the road runs right across it
    assert gain.any(axis=0).sum() == pytest.approx(side, rel=0.02)


def test_narrow_bands_are_drawn_last(comparison):
    figure = aeq_cmm.plot_map(comparison)
    corners = [path.vertices for path in figure.axes[0].collections[1].get_paths()]
    widths = [np.sort(np.hypot(*np.diff(points[:5], axis=0).T))[0] for points in corners]
    assert widths[0] > 20 * widths[-1]
    assert np.all(np.diff(widths) < 1e-9)


def test_the_scale_is_true_and_a_change_too_short_to_see_has_a_ring(comparison):
    near = aeq_cmm.plot_map(comparison).axes[0]
    [bar], [label] = near.lines, near.texts
    assert np.ptp(bar.get_xdata()) * 111.2 == pytest.approx(float(label.get_text().removesuffix(" km")), rel=1e-3)
    far = aeq_cmm.plot_map(comparison, extent=(-98, 42, -95, 45)).axes[0]
    assert len(far.collections) == len(near.collections) + 1


def test_the_title_is_plain_text_and_by_default_the_name(comparison):
    assert aeq_cmm.plot_map(comparison).get_suptitle() == "twin:base against base"
    figure = aeq_cmm.plot_map(comparison.a, title=r"A $\toll of $2")
    figure.savefig(io.BytesIO())
    assert figure.get_suptitle() == r"A $\toll of $2"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"extent": 5}, r"must be \(west, south, east, north\)"),
        ({"extent": (-97, 43, -96)}, r"must be \(west, south, east, north\)"),
        ({"extent": (-97, 43, "-96", 44)}, "'east' must be a number"),
        ({"extent": (-97, np.nan, -96, 44)}, "'south' must be a number"),
        ({"extent": (-97, -96, 43, 44)}, "must be in degrees"),
        ({"extent": (-96, 43, -97, 44)}, "west less than east"),
        ({"extent": np.array([680_000, 4_820_000, 690_000, 4_830_000])}, "must be in degrees"),
        ({"extent": (0, 0, 1, 1)}, r"holds no link.*spans \(-96\.\d+, 43\."),
        ({"title": 5}, "'title' must be text"),
    ],
)
def test_bad_arguments_are_refused(comparison, options, message):
    with pytest.raises(aeq_cmm.InputError, match=message):
        aeq_cmm.plot_map(comparison, **options)
