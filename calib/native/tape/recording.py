"""From a traced function to a tape, with its calls, loops and branches."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal
from jax.interpreters.partial_eval import dce_jaxpr

from calib.native.tape import loops
from calib.native.tape.indexing import joined, taken
from calib.native.tape.machine import Instruction, Tape, UnsupportedError, finished
from calib.native.tape.primitives import Primitive, kind_of
from calib.native.tape.recorder import Recorder, mark
from calib.native.tape.views import View

_MOST_COPIES = 10
_CALLS = {
    "jit": "jaxpr",
    "remat2": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "custom_vmap_call": "call",
}


def recorded(traced: ClosedJaxpr) -> Tape:
    """It raises `UnsupportedError` for a function that has anything that a tape cannot do."""
    if traced.effects:
        raise UnsupportedError("it has side effects")
    ends = [*traced.in_avals, *traced.out_avals]
    if any(kind_of(each.dtype) == "i" and not isinstance(each.dtype, np.dtype) for each in ends):
        raise UnsupportedError("it takes or gives a random key")
    tape = Recorder()
    arguments = [tape.variable(each.shape) for each in traced.in_avals]
    needed, _ = dce_jaxpr(traced.jaxpr, [True] * len(traced.out_avals), instantiate=True)
    results = [tape.row_major(each) for each in _record(tape, ClosedJaxpr(needed, traced.consts), arguments)]
    done = finished(tape.instructions, arguments, results)
    slots = [slot._replace(dtype=each.dtype) for slot, each in zip([*done.arguments, *done.results], ends, strict=True)]
    return done._replace(arguments=slots[: len(arguments)], results=slots[len(arguments) :])


def _record(tape: Recorder, traced: Any, arguments: Sequence[View]) -> list[View]:
    jaxpr, constants = (traced.jaxpr, traced.consts) if isinstance(traced, ClosedJaxpr) else (traced, ())
    if any(
        isinstance(each, jax.core.Tracer) or jax.dtypes.issubdtype(v.aval.dtype, jax.dtypes.extended)
        for v, each in zip(jaxpr.constvars, constants, strict=True)
    ):
        raise UnsupportedError("it holds something other than numbers")
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*map(tape.constant, constants), *arguments], strict=True))

    def value(atom: Any) -> View:
        kind = atom.aval
        if isinstance(atom, Literal):
            return tape.constant(np.asarray(atom.val, kind.dtype)).broadcast(kind.shape)
        return values[atom]

    for equation in jaxpr.eqns:
        name, operands, parameters = equation.primitive.name, [*map(value, equation.invars)], equation.params
        if name in _CALLS:
            results = _record(tape, parameters[_CALLS[name]], operands)
        elif name in _CONTROL:
            results = _CONTROL[name](tape, operands, **parameters)
        elif equation.outvars:
            results = Primitive(tape, equation).results(operands, parameters)
        else:
            raise UnsupportedError(f"it has {name}")
        values.update(zip(equation.outvars, results, strict=True))
    return [*map(value, jaxpr.outvars)]


def _looped(
    tape: Recorder, initial: Sequence[View], kept: Sequence[View], body: Callable[[list[View], Instruction], list[View]]
) -> list[View]:
    """`body` takes the state and the mark that ends the loop, and gives the next state. It fills in `kept`."""
    state, start, end = [tape.variable(each.shape) for each in initial], mark(), mark()
    for place, value in zip(state, initial, strict=True):
        tape.instructions.extend(tape.placing(place, value))
        place.buffer.depth += 1
    tape.instructions.extend(map(mark, kept))
    with tape.scope():
        tape.instructions.append(start)
        changes = [pair for pair in zip(state, body(state, end), strict=True) if pair[0] != pair[1]]
        overwritten = {place.buffer for place, _ in changes}
        changes = [(place, tape.each("copy", new) if new.buffer in overwritten else new) for place, new in changes]
        tape.instructions.extend(each for change in changes for each in tape.placing(*change))
        tape.jump(start)
        tape.instructions.append(end)
    for place in state:
        place.buffer.depth -= 1
    return state


def _while(
    tape: Recorder, operands: list[View], cond_jaxpr: Any, cond_nconsts: int, body_jaxpr: Any, body_nconsts: int
) -> list[View]:
    if cond_jaxpr.out_avals[0].shape:
        raise UnsupportedError("it has a batch of loops")

    def body(state: list[View], end: Instruction) -> list[View]:
        tape.jump(end, unless=_record(tape, cond_jaxpr, [*operands[:cond_nconsts], *state])[0])
        return _record(tape, body_jaxpr, [*operands[cond_nconsts : cond_nconsts + body_nconsts], *state])

    return _looped(tape, operands[cond_nconsts + body_nconsts :], (), body)


def _scan(tape: Recorder, operands: list[View], jaxpr: Any, length: int, reverse: bool, **given: Any) -> list[View]:
    if "num_carry" not in given:
        raise UnsupportedError("this JAX describes a scan in another way")
    fixed, carried = given["num_consts"], given["num_carry"]
    constants, initial, series = operands[:fixed], operands[fixed : fixed + carried], operands[fixed + carried :]
    if 0 < length * tape.copies <= _MOST_COPIES:
        return _unrolled(tape, jaxpr, [*constants], [*initial], series, range(length)[:: -1 if reverse else 1])
    stacked = [tape.variable((length, *each.shape)) for each in jaxpr.out_avals[carried:]]
    series, filled = ([each.reversed(0) if reverse else each for each in views] for views in (series, stacked))

    def body(state: list[View], end: Instruction) -> list[View]:
        tape.jump(end, unless=tape.each("ilt", step := state[0], length))
        now = [taken(tape, each.at(0, 0), step, each.strides[0]) for each in series]
        found = _record(tape, jaxpr, [*constants, *state[1:], *now])
        for whole, part in zip(filled, found[carried:], strict=True):
            tape.instructions.extend(loops.indexed("put", whole.at(0, 0), part, step, whole.strides[0]))
        return [tape.each("iadd", step, 1), *found[:carried]]

    return _looped(tape, [tape.constant(0), *initial], stacked, body)[1:] + stacked


def _unrolled(
    tape: Recorder, body: Any, constants: list[View], state: list[View], series: list[View], steps: range
) -> list[View]:
    """A later loop then reads each step's results where they lie. Over regions, that spares copying every solution."""
    outputs, tape.copies = {}, tape.copies * len(steps)
    for step in steps:
        now = [tape.parts[each][step] if each in tape.parts else each.at(0, step) for each in series]
        found = _record(tape, body, [*constants, *state, *now])
        state, outputs[step] = found[: len(state)], found[len(state) :]
    tape.copies //= len(steps)
    for parts in zip(*(outputs[step] for step in sorted(steps)), strict=True):
        shape = parts[0].shape
        state.append(joined(tape, [each.broadcast((1, *shape)) for each in parts], 0, (len(steps), *shape)))
        tape.parts[state[-1]] = parts
    return state


def _cond(tape: Recorder, operands: list[View], branches: Sequence[Any], **given: Any) -> list[View]:
    if given.get("branches_platforms"):
        raise UnsupportedError("it depends on the platform")
    which, *operands = operands
    if (known := which.known) is not None:
        return _record(tape, branches[int(known)], operands)
    results, end = [tape.variable(each.shape) for each in branches[0].out_avals], mark()
    chosen = [tape.each("ieq", which, number) for number in range(len(branches))]
    for branch, is_chosen in zip(branches, chosen, strict=True):
        with tape.scope(is_branch=True):
            tape.jump(following := mark(), unless=is_chosen)
            for place, value in zip(results, _record(tape, branch, operands), strict=True):
                tape.instructions.extend(tape.placing(place, value))
            tape.jump(end)
            tape.instructions.append(following)
    tape.instructions.append(end)
    return results


_CONTROL: dict[str, Callable[..., list[View]]] = {"while": _while, "scan": _scan, "cond": _cond}
