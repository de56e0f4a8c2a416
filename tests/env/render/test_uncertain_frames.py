"""Trips, solar power and the grid's return, in pictures and text."""

import re

import numpy as np
import pytest
from PIL import Image

from cases import uncertain
from mess_env import Disaster, MESSRestoreEnv
from mess_env.render import save_gif

SAID = [{"issued_h": 0, "return_h": 4.5}]


def frames(mode, **disaster):
    """After `reset` and after each step, with nothing served."""
    env = MESSRestoreEnv(uncertain(1), render_mode=mode)
    env.reset(options={"disaster": Disaster(**disaster)})
    shown, ended = [env.render()], False
    while not ended:
        ended = env.step(np.full(env.action_space.shape, -1, np.float32))[2]
        shown.append(env.render())
    return shown


@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_no_frame_gives_away_the_hour_of_return(mode):
    short, longer = (frames(mode, grid_return_h=hour, estimates=SAID) for hour in (2, 3))
    assert [np.array_equal(*pair) for pair in zip(short, longer, strict=False)] == [True, True, False]


def test_the_text_says_what_is_known():
    shown = frames("ansi", grid_return_h=3, estimates=SAID, outages=[{"generator": "b0", "from_h": 2}])
    assert "The utility expects the grid back at hour 4.5" in shown[0]
    assert ["tripped" in text for text in shown[:3]] == [False, False, True]
    assert "tripped, solar 0.00 MW, 0.80 curtailed" in shown[2]
    assert "The grid came back at hour 3" in shown[3] and "Chance" not in shown[3]


def test_without_estimates_the_chances_are_the_lognormals():
    """The median is 5 h and the log-sd 0.5, so 3 h is 1.02 standard deviations below, and 1 h is 3.22."""
    assert (
        "Chance that the outage lasts: 100% past hour 1, 85% past hour 3\n"
        in frames("ansi", grid_return_h=1)[0]
    )


def test_times_count_hours_from_the_start_and_never_look_like_a_clock():
    shown = frames("ansi", grid_return_h=2, estimates=[{"issued_h": 0, "return_h": 26.04}])
    assert "back at hour 26\n" in shown[0] and "Hour 1 to 2" in shown[2]
    assert not re.search(r"\d:\d\d", "".join(shown))


def test_a_trip_is_drawn():
    whole, tripped = (frames("rgb_array", grid_return_h=1, outages=o)[0] for o in ([], [{"generator": "a0"}]))
    assert (whole != tripped).any()


def test_a_gif_ends_when_the_grid_returns(wander, tmp_path):
    episode = wander(uncertain(1), 2, options={"disaster": Disaster(grid_return_h=2)})
    with Image.open(save_gif(*episode, tmp_path / "short.gif")) as gif:
        assert gif.n_frames == 3
