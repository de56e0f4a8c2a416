import os
import subprocess
import sys

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image, ImageSequence

import mess_env
from mess_env.render import Viewer, save_gif, style
from mess_env.render.display import Display


def pixels_of(colour, picture):
    """How many have the colour, above the legend."""
    return int((np.abs(picture[:-40] - 255 * np.array(to_rgb(colour))).max(axis=-1) < 12).sum())


def run_python(code):
    hidden = ("DISPLAY", "WAYLAND_DISPLAY")
    environment = {key: value for key, value in os.environ.items() if key not in hidden}
    environment["MPLBACKEND"] = "agg"
    return subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)


@pytest.mark.filterwarnings("error")
def test_users_cases_are_drawn(users_episode):
    case, states, infos = users_episode
    picture = Viewer(case, "rgb_array").render(states[-1], infos[-1])
    assert (picture.shape, picture.dtype) == ((640, 1120, 3), np.uint8)
    assert pixels_of(style.SOURCE, picture) > 100
    assert (pixels_of(style.TRUCK, picture) > 0) == bool(case.trucks)


def test_text_has_a_line_for_each_part_and_no_control_character(users_episode):
    case, states, infos = users_episode
    lines = Viewer(case, "ansi").render(states[-1], infos[-1]).removesuffix("\n").split("\n")
    of_storm = len(case.crews) + 1 + len(case.feeders) if case.crews else 0
    of_return = bool(case.grid_return) + bool(case.grid_return and case.grid_return.estimates)
    assert len(lines) == 2 + len(case.trucks + case.microgrids + case.feeders) + of_storm + of_return
    assert all(line.isprintable() for line in lines)


def test_text_tells_damage_switches_and_unserved_load():
    env = gym.make(mess_env.ENV_ID, case="tiny", render_mode="ansi")
    env.reset(options={"disaster": "storm"})
    assert "Roads down: none" in env.render()
    env.step(np.array([-1, 1, -1, 0, 0, -1], np.float32))  # drive east; west serves critical load, east none
    text = " ".join(env.render().split())
    assert "Roads down: west-east" in text
    assert "Truck 1 charge [##........] 20% drove to east" in text
    assert "Microgrid west fuel [#########.] 93% 2.8 MWh usable" in text
    assert "Feeder west unserved 0.00 MW critical, 0.20 other down: none open: none" in text
    assert "Feeder east unserved 0.40 MW critical, 0.10 other" in text


def test_picture_shows_damage_and_unserved_load_only_when_there_is_some():
    env = gym.make(mess_env.ENV_ID, case="tiny", render_mode="rgb_array")
    env.reset(options={"disaster": "calm"})
    env.step(np.array([-1, -1, 1, 0, 1, 1], np.float32))
    calm = env.render()
    env.reset(options={"disaster": "storm"})
    env.step(np.array([-1, -1, 1, 0, -1, -1], np.float32))
    dark = env.render()
    assert pixels_of(style.DAMAGE, calm) == pixels_of(style.UNSERVED, calm) == 0
    assert pixels_of(style.SERVED, dark) == 0 < pixels_of(style.SERVED, calm)
    assert min(pixels_of(style.DAMAGE, dark), pixels_of(style.UNSERVED, dark)) > 50


def test_picture_depends_neither_on_earlier_ones_nor_on_the_users_settings(storm):
    case, states, infos = storm
    viewer = Viewer(case, "rgb_array")
    first = viewer.render(states[0])
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "figure.facecolor": "black"}):
        fresh = Viewer(case, "rgb_array").render(states[5], infos[4])
        assert matplotlib.rcParams["font.size"] == 30
    assert np.array_equal(viewer.render(states[5], infos[4]), fresh)
    assert not np.array_equal(first, fresh)


def test_only_pictures_import_matplotlib_and_human_mode_prints_text_without_a_display():
    done = run_python(
        "import sys, gymnasium as gym\n"
        "env = gym.make('mess_env:MESSRestore-v0', case='tiny', render_mode='ansi')\n"
        "env.reset(); env.render()\n"
        "assert 'matplotlib' not in sys.modules\n"
        "env = gym.make('MESSRestore-v0', case='tiny', render_mode='human')\n"
        "env.reset(); env.step(env.action_space.sample()); env.close()\n"
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Roads down") == 2
    assert done.stderr.count("found no display") == 1


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_window_shows_each_picture_until_it_is_closed(storm, monkeypatch):
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    case, states, infos = storm
    figure = plt.figure()
    monkeypatch.setattr("mess_env.render.display.open_window", lambda title: Display(figure))
    viewer, expected = Viewer(case, "human"), Viewer(case, "rgb_array").render(states[1], infos[0])
    assert viewer.render(states[1], infos[0]) is None
    plt.close(figure)
    viewer.render(states[2], infos[1])
    viewer.close()
    assert np.array_equal(figure.axes[0].images[0].get_array(), expected)


def test_gif_has_a_frame_per_interval_with_that_intervals_damage(storm, tmp_path):
    path = save_gif(*storm, tmp_path / "new" / "storm.gif")
    with Image.open(path) as gif:
        frames = [np.array(frame.convert("RGB")) for frame in ImageSequence.Iterator(gif)]
    damaged = [pixels_of(style.DAMAGE, frame) > 0 for frame in frames]
    assert damaged == [False, False, True, True, False, True, True]  # the start, and intervals 0 to 5
    with pytest.raises(FileExistsError, match="exists already"):
        save_gif(*storm, path)


def test_gif_needs_the_state_after_reset(storm, tmp_path):
    case, states, infos = storm
    with pytest.raises(ValueError, match="6 states and 6 infos"):
        save_gif(case, states[1:], infos, tmp_path / "storm.gif")
    assert not list(tmp_path.iterdir())
