"""A table's differential equations, compartment by compartment."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from calib.compartments.expressions import expression, times, total
from calib.compartments.table import Dynamics, Infection, State, Table
from calib.native.scan import scan


def force_of_infection(infection: Infection, pressure: Any, now: Dynamics) -> Any:
    """[..., age], from `pressure[..., infector's age]`: the infectious, each weighted by their infectiousness."""
    met = total(
        times(expression(level).at(now.values), pressure @ now.contacts[setting])
        for setting, level in infection.settings.items()
    )
    return times(expression(infection.susceptibility).at(now.values), met)


def derivative(state: State, now: Dynamics) -> tuple[State, list[Array]]:
    """The change in each compartment, and the size of each of the table's `rows`."""
    table, sizes = now.table, []
    for infection in table.infections:
        pressure = total(times(expression(rate).at(now.values), state[name]) for name, rate in infection.by.items())
        sizes.append(force_of_infection(infection, pressure + 0.0 * state[infection.source], now))
    sizes += [expression(flow.rate).at(now.values) for flow in table.flows]
    sizes = [rate * state[row.source] for row, rate in zip(table.rows, sizes, strict=True)]
    change = {
        name: total(size for row, size in zip(table.rows, sizes, strict=True) if row.target == name)
        - total(size for row, size in zip(table.rows, sizes, strict=True) if row.source == name)
        for name in table.compartments
    }
    return change, sizes


def runge_kutta(dynamics: Dynamics, initial: State, steps_per_day: int) -> tuple[State, Array]:
    """The state at the end of each [day, step], and the new infections [day, step, row of infections, age]."""
    table, fixed = dynamics.table, sorted(dynamics.table.names - set(dynamics.daily))
    values = {name: dynamics.values[name] for name in fixed}
    step = _RungeKutta(table, 1 / steps_per_day)
    found = scan(step, initial, values, dynamics.by_step(steps_per_day), dynamics.contacts)
    course = (
        {name: found[name] for name in initial},
        jnp.stack([found[_row(at)] for at in range(len(table.infections))], 1),
    )
    return jax.tree.map(lambda each: each.reshape(-1, steps_per_day, *each.shape[1:]), course)


@dataclass(frozen=True)
class _RungeKutta:
    table: Table
    length: float

    def __call__(self, state: Any, values: Any, contacts: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        now, length = Dynamics(self.table, values, contacts, {}), self.length
        slopes = [derivative(state, now)]
        for share in (0.5, 0.5, 1.0):
            slopes.append(derivative({name: state[name] + share * length * slopes[-1][0][name] for name in state}, now))
        change, sizes = jax.tree.map(lambda a, b, c, d: length / 6 * (a + 2 * b + 2 * c + d), *slopes)
        state = {name: state[name] + change[name] for name in state}
        return state, state | {_row(at): sizes[at] for at in range(len(self.table.infections))}


def _row(number: int) -> str:
    return f"infections of row {number}"
