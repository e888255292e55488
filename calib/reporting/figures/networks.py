"""A small network, drawn for each scenario of a model that has one."""

import math
from collections.abc import Iterator

import numpy as np
from matplotlib.collections import LineCollection

from calib.analyses.simulation.network_runs import Comparison
from calib.models.network.runs import Sketch
from calib.reporting.figures.drawing import BLUE, GREEN, GREY, INK, ORANGE, PALETTE, PINK, SKY, VERMILION, Key, Plate

_LINK_COLOURS = (GREY, SKY, PINK, GREEN)
_ROLE_COLOURS = (ORANGE, BLUE, INK, VERMILION, *PALETTE[2:])


def networks(comparison: Comparison) -> Iterator[Plate]:
    sketches = {
        each.case.scenario.name: sketch()
        for each in comparison.scenarios
        if (sketch := getattr(each.simulator, "sketch", None))
    }
    if not sketches:
        return
    roles = list(dict.fromkeys(role for sketch in sketches.values() for role in sketch.role))
    colours = {role: _ROLE_COLOURS[at % len(_ROLE_COLOURS)] for at, role in enumerate(sorted(roles))}
    caption = "A few synthetic households, linked by each scenario's rules. The runs used networks of their own."
    plate = Plate("Who is linked to whom", caption, [Key("dot", colour, role) for role, colour in colours.items()])
    for name, sketch in sketches.items():
        places = _places(sketch)
        with plate.panel(name, left=0.06, height=3.3, bottom_inches=0.05) as axes:
            for (kind, links), colour in zip(sketch.links.items(), _LINK_COLOURS, strict=False):
                if len(links):
                    once = np.unique(np.sort(links, axis=1), axis=0)
                    axes.add_collection(LineCollection(list(places[once]), colors=colour, linewidths=0.6))
                    plate.add_key(Key("line", colour, kind))
            axes.scatter(places[:, 0], places[:, 1], s=16, c=[colours[role] for role in sketch.role], zorder=3)
            axes.set_aspect("equal")
            axes.set_axis_off()
    yield plate


def _places(sketch: Sketch) -> np.ndarray:
    """[person, (x, y)]: groups on a ring, each a ring of households, each a ring of people."""

    def ring(count: int, radius: float, turn: float = 0.0) -> np.ndarray:
        return (count > 1) * radius * np.exp(1j * (turn + 2 * math.pi * np.arange(count) / count))

    groups = list(dict.fromkeys(sketch.group.tolist()))
    widest = max(np.sum(sketch.group == group) for group in groups)
    inner = (widest > 1) * max(1.7, 0.55 * widest)
    places = np.zeros(len(sketch.household), complex)
    for group, centre in zip(groups, ring(len(groups), max(len(groups) / 2.6, 1.3) * (inner * 0.5 + 1)), strict=True):
        homes = np.flatnonzero(sketch.group == group)
        for home, offset in zip(homes, ring(len(homes), inner, np.angle(centre)), strict=True):
            members = np.flatnonzero(sketch.household == home)
            # The first member faces the middle, where most links to other households lead.
            places[members] = centre + offset + ring(len(members), 0.65, np.angle(-(offset or centre)))
    return np.column_stack([places.real, places.imag])
