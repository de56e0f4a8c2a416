"""Nothing in a picture is cut off or covered, by Matplotlib's own measure of what it drew."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib.collections import PathCollection
from matplotlib.text import Text
from PIL import Image

from mess_env import generate_city
from mess_env.render import style
from mess_env.render.overview import save_overview
from mess_env.render.picture import Picture
from mess_env.render.scene import Scene
from mess_env.render.words import label


@pytest.fixture(scope="module")
def drawn(users_episode):
    case, states, infos = users_episode
    picture = Picture(scene := Scene(case))
    picture.draw(scene.frame(states[-1], infos[-1]))
    return case, picture._figure


def test_no_symbol_crosses_the_edge_of_its_panel(drawn):
    for axes in drawn[1].axes:
        for marks in (marks for marks in axes.collections if isinstance(marks, PathCollection)):
            reach_pt = np.abs(marks.get_paths()[0].vertices).max() * np.sqrt(marks.get_sizes())
            reach = (reach_pt + marks.get_linewidths()[0] / 2)[:, None] * style.POINT
            centres = axes.transData.transform(marks.get_offsets())
            assert (centres - reach >= axes.bbox.p0).all() and (centres + reach <= axes.bbox.p1).all()


def test_no_text_covers_another_or_leaves_its_panel(drawn):
    figure = drawn[1]
    with style.house_style():
        boxes = {
            text: text.get_window_extent().padded(-1) for text in figure.findobj(Text) if text.get_text()
        }
    for text, box in boxes.items():
        assert (text.axes or figure).bbox.x0 <= box.x0 < box.x1 <= (text.axes or figure).bbox.x1, text
    for one, other in combinations(boxes, 2):
        assert not boxes[one].overlaps(boxes[other]), (one, other)


def test_every_truck_and_crew_is_on_the_map_and_every_fuel_gauge_has_a_name(drawn):
    case, figure = drawn
    discs = [text.get_text() for text in figure.axes[0].texts if text.get_bbox_patch()]
    assert discs == [str(k + 1) for fleet in (case.trucks, case.crews) for k in range(len(fleet))]
    names = [text.get_text() for text in figure.axes[-1].texts if text.get_weight() == "bold"][1:]
    assert len(names) == len(case.microgrids)
    assert all(item.name.endswith(name[-1]) for name, item in zip(names, case.microgrids, strict=True))


def test_shortened_names_keep_the_end_in_which_they_differ():
    assert [label(f"General Hospital {wing}", 12) for wing in ("East", "West")] == [
        "General…East",
        "General…West",
    ]


@pytest.mark.parametrize("number", [5, 8])
def test_the_overview_of_many_feeders_has_the_shape_of_a_screen(number, tmp_path):
    with Image.open(save_overview(generate_city(number), tmp_path / "city.png")) as picture:
        assert 1.0 < picture.width / picture.height < 2.5
