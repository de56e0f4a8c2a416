"""The figures with a time axis: loads (6), trucks (7, 13), dispatch (8, 14) and energy transfer (9)."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from mess_agents.evaluation.episode import Episode
from mess_env.case import Case
from mess_env.render import style
from mess_env.render.scene import Floats, Scene

_WIDTH_IN = 9.0
_NORMAL_95 = 1.96


def load_profiles(episode: Episode) -> Figure:
    """For each profile, the forecast load factor, its 95% interval and the realised values."""
    case, hours = episode.case, _hours(episode)
    figure, panels = _panels(case, len(case.profiles), columns=len(case.profiles), height_in=2.3)
    forecasts = episode.states[0]["load_forecast"][: len(episode.infos)].T
    realised = _series(episode, "load_factor").T
    for axes, profile, forecast, factors in zip(panels, case.profiles, forecasts, realised, strict=True):
        low, high = (forecast * (1.0 + sign * _NORMAL_95 * case.load_error) for sign in (-1, 1))
        axes.stairs(high, hours, baseline=low, fill=True, color=style.SERVED, alpha=0.2, label="95% interval")
        axes.stairs(forecast, hours, baseline=None, color=style.SERVED, label="forecast")
        axes.plot(_middles(episode), factors, ".", color=style.INK, markersize=4, label="realised")
        axes.set(title=profile.name, ylim=(0.0, 1.1))
    panels[0].set_ylabel("load factor")
    return _with_legend(figure)


def truck_schedules(episode: Episode) -> Figure:
    """For each truck, where it is, and beside that its power and charge."""
    case, hours = episode.case, _hours(episode)
    figure, panels = _panels(case, 2 * len(case.trucks), columns=2, height_in=1.5, share_y="col")
    sites = np.array([state["truck_site"] for state in episode.states])
    energy_mwh = np.array([state["truck_energy_mwh"] for state in episode.states])
    for k, truck in enumerate(case.trucks):
        place, power = panels[2 * k : 2 * k + 2]
        parked = sites[:, k] >= 0
        place.plot(hours[parked], sites[parked, k], ":", color=style.TRUCK, linewidth=1.2, label="driving")
        stays = np.flatnonzero(~_series(episode, "truck_drove")[:, k] & parked[1:])
        place.hlines(sites[stays, k], hours[stays], hours[stays + 1], style.TRUCK, lw=4, label="parked")
        place.set_yticks(range(len(case.sites)), [site.name for site in case.sites], size=7.5)
        place.set(title=f"Truck {truck.name}, {truck.speed_km_h:g} km/h", ylim=(-0.5, len(case.sites) - 0.5))
        place.grid(axis="y", color=style.PANEL)
        _signed_bars(power, episode, _series(episode, "truck_power_mw")[:, k], "discharging", "charging")
        power.set(ylabel="MW", ylim=(-1.1 * truck.power_mw, 1.1 * truck.power_mw))
        charge = power.twinx()
        percent = 100.0 * energy_mwh[:, k] / truck.capacity_mwh
        charge.plot(hours, percent, color=style.INK, linewidth=1.2, label="state of charge")
        charge.set(ylim=(0, 100), yticks=[0, 50, 100], ylabel="%")
    return _with_legend(figure)


def dispatch(episode: Episode) -> Figure:
    """For each feeder, the load served, the demand, and what its generators gave."""
    case, hours, scene = episode.case, _hours(episode), Scene(episode.case)
    figure, panels = _panels(case, len(scene.feeders), columns=2, height_in=1.9)
    for axes, feeder in zip(panels, scene.feeders, strict=True):
        served_mw = _series(episode, "served_mw")[:, feeder.buses]
        factor = _series(episode, "load_factor")[:, feeder.profile]
        generation_mw = _series(episode, "generation_mw")[:, feeder.microgrids].sum(axis=1)
        areas = {
            "unserved": (factor * feeder.load_mw.sum(), style.UNSERVED, 0.55),
            "other load served": (served_mw.sum(axis=1), "#a6d3ee", 1.0),
            "critical load served": (served_mw @ feeder.critical, style.SERVED, 1.0),
        }
        for name, (power_mw, colour, alpha) in areas.items():
            axes.stairs(power_mw, hours, fill=True, color=colour, alpha=alpha, label=name)
        outline: dict[str, Any] = {"edges": hours, "baseline": None, "linewidth": 1.2}
        critical_mw = factor * (feeder.load_mw @ feeder.critical)
        axes.stairs(critical_mw, color=style.DAMAGE, linestyle=":", label="critical demand", **outline)
        axes.stairs(generation_mw, color=style.INK, label="generation", **outline)
        axes.set(title=f"{scene.title(feeder)}, {case.profiles[feeder.profile].name}", ylabel="MW")
    return _with_legend(figure)


def energy_transfer(episode: Episode) -> Figure:
    """For each microgrid, the energy in MWh that it received from trucks or gave to them."""
    case = episode.case
    figure, panels = _panels(case, len(case.microgrids), columns=2, height_in=1.6)
    received_mwh = (_series(episode, "supply_mw") - _series(episode, "generation_mw")) * case.interval_h
    for axes, microgrid, energy_mwh in zip(panels, case.microgrids, received_mwh.T, strict=True):
        _signed_bars(axes, episode, energy_mwh, "received from trucks", "given to trucks")
        axes.set(title=f"{microgrid.name}: {energy_mwh.sum():+.2f} MWh in all", ylabel="MWh")
    return _with_legend(figure)


def _series(episode: Episode, key: str) -> np.ndarray:
    return np.array([info[key] for info in episode.infos])


def _hours(episode: Episode) -> Floats:
    return episode.case.interval_h * np.arange(len(episode.states), dtype=float)


def _middles(episode: Episode) -> Floats:
    return _hours(episode)[1:] - episode.case.interval_h / 2.0


def _panels(
    case: Case, count: int, columns: int, height_in: float, share_y: Any = "all"
) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(count / columns)
    figure = Figure((_WIDTH_IN, rows * height_in + 0.7), layout="constrained")
    grid = figure.subplots(rows, columns, sharex=True, sharey=share_y, squeeze=False)
    for axes in grid[-1]:
        axes.set(xlabel="hour", xlim=(0.0, case.horizon_h))
        axes.xaxis.set_major_locator(MultipleLocator(case.horizon_h / 6))
    return figure, list(grid.flat[:count])


def _signed_bars(axes: Axes, episode: Episode, values: Floats, positive: str, negative: str) -> None:
    for part, colour, name in (
        (np.maximum(values, 0.0), style.SKY, positive),
        (np.minimum(values, 0.0), style.ORANGE, negative),
    ):
        axes.bar(_middles(episode), part, 0.85 * episode.case.interval_h, color=colour, label=name)
    axes.axhline(0.0, color=style.FAINT, linewidth=0.8)


def _with_legend(figure: Figure) -> Figure:
    keys = {
        name: handle
        for axes in figure.axes
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(keys.values(), keys.keys(), loc="outside lower center", ncols=len(keys))
    return figure
