"""Pictures of an episode, as arrays, in a window, as text or as a GIF."""

from mess_env.render.gif import save_gif
from mess_env.render.viewer import Viewer

__all__ = ["Viewer", "save_gif"]
