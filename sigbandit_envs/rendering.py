"""Draws a round as an RGB image."""

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from sigbandit_envs.base import WindowBandit

MAX_LEGEND_ENTRIES = 8


@matplotlib.rc_context({"text.parse_math": False})  # channel and action names are the user's text
def draw_round(env: WindowBandit, window: np.ndarray, chosen: int | None, best: int | None) -> np.ndarray:
    figure = Figure(figsize=(6.4, 3.6), dpi=100, layout="constrained")
    canvas = FigureCanvasAgg(figure)
    axes = figure.subplots()
    lines = axes.plot(window, linewidth=1, marker="o" if len(window) < 30 else None, markersize=3)
    if len(lines) <= MAX_LEGEND_ENTRIES:
        axes.legend(lines, env.channel_names, loc="upper right", fontsize="small")
    axes.set(xlabel="point of the window", ylabel=env.unit or "value")
    if chosen is None or best is None:
        axes.set_title("no action yet")
    else:
        axes.set_title(f"chosen: {env.action_names[chosen]}    best: {env.action_names[best]}")
    figure.suptitle(f"data: {env.data_description}", fontsize="small")
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
