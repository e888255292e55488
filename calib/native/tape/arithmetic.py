"""What the interpreter can do to numbers, in LLVM's language. Each is a double (f) or a 64-bit integer (i)."""

from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir

DOUBLE, WORD, HALF = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
FROM_SCIPY = {"digamma": "psi", "erf_inv": "erfinv"}
_FROM_C = ("exp", "exp2", "log", "log1p", "expm1", "tanh", "lgamma", "erf", "erfc", "sin", "cos", "floor", "ceil")
_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)


class Operation(NamedTuple):
    kinds: str
    """Of its operands."""
    build: Callable[..., Any]
    """From a builder and the operands to the result."""
    takes_vectors: bool = True


def like(value: Any, number: float, kind: Any = None) -> Any:
    """A constant, with as many lanes as `value`."""
    if isinstance(value.type, ir.VectorType):
        element = kind or value.type.element
        return ir.VectorType(element, value.type.count)([element(number)] * value.type.count)
    return (kind or value.type)(number)


def call(builder: Any, name: str, result: Any, *operands: Any, **options: Any) -> Any:
    kind = ir.FunctionType(result, [each.type for each in operands])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, operands, **options)


def _intrinsic(name: str) -> Callable[..., Any]:
    def build(builder: Any, value: Any) -> Any:
        lanes = f"v{value.type.count}" if isinstance(value.type, ir.VectorType) else ""
        return call(builder, f"llvm.{name}.{lanes}f64", value.type, value)

    return build


def _instruction(name: str) -> Callable[..., Any]:
    return lambda builder, *operands: getattr(builder, name)(*operands)


def _function(name: str, *more: Any) -> Callable[..., Any]:
    return lambda builder, *operands: call(builder, name, DOUBLE, *operands, *more)


def _comparison(method: str, sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.zext(getattr(builder, method)(sign, a, b), like(a, 0, WORD).type)


def _extreme(sign: str) -> Callable[..., Any]:
    """NaN wins, as in JAX."""

    def build(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.or_(builder.fcmp_ordered(sign, a, b), builder.fcmp_unordered("!=", a, a)), a, b)

    return build


def _shift(name: str) -> Callable[..., Any]:
    """In two halves, since LLVM has no answer for 64 places or more."""

    def build(builder: Any, value: Any, places: Any) -> Any:
        places = builder.select(builder.icmp_unsigned("<", places, WORD(64)), places, WORD(64))
        half, shift = builder.lshr(places, WORD(1)), getattr(builder, name)
        return shift(shift(value, half), builder.sub(places, half))

    return build


def _quotient(builder: Any, a: Any, b: Any) -> Any:
    """The processor would stop the program at a divisor of 0, and can at one of -1."""
    by_zero, by_minus_one = (builder.icmp_signed("==", b, WORD(each)) for each in (0, -1))
    found = builder.sdiv(a, builder.select(builder.or_(by_zero, by_minus_one), WORD(1), b))
    return builder.select(by_zero, WORD(-1), builder.select(by_minus_one, builder.neg(a), found))


def _threefry(builder: Any, key: Any, counter: Any) -> Any:
    """JAX's generator of random bits (Salmon et al. 2011), with each pair of 32-bit numbers as one word."""
    keys, (x, y) = ([builder.trunc(builder.lshr(w, WORD(by)), HALF) for by in (32, 0)] for w in (key, counter))
    keys.append(builder.xor(builder.xor(*keys), HALF(0x1BD11BDA)))
    for stage in range(6):
        for places in _ROTATIONS[(stage - 1) % 2] if stage else ():
            x = builder.add(x, y)
            y = builder.xor(x, builder.or_(builder.shl(y, HALF(places)), builder.lshr(y, HALF(32 - places))))
        x, y = builder.add(x, keys[stage % 3]), builder.add(builder.add(y, keys[(stage + 1) % 3]), HALF(stage))
    return builder.or_(builder.shl(builder.zext(x, WORD), WORD(32)), builder.zext(y, WORD))


OPERATIONS: dict[str, Operation] = {
    "copy": Operation("i", lambda builder, value: value),
    "select": Operation("iii", lambda b, which, no, yes: b.select(b.icmp_signed("!=", which, like(which, 0)), yes, no)),
    **{f"f{name}": Operation("ff", _instruction(f"f{name}")) for name in ("add", "sub", "mul", "div")},
    "fneg": Operation("f", _instruction("fneg")),
    "fabs": Operation("f", _intrinsic("fabs")),
    "fsqrt": Operation("f", _intrinsic("sqrt")),
    "fmax": Operation("ff", _extreme(">")),
    "fmin": Operation("ff", _extreme("<")),
    "fne": Operation("ff", _comparison("fcmp_unordered", "!=")),
    **{f"f{n}": Operation("ff", _comparison("fcmp_ordered", s)) for n, s in (("eq", "=="), ("lt", "<"), ("le", "<="))},
    **{f"f{name}": Operation("f", _function(name), False) for name in _FROM_C},
    **{f"f{name}": Operation("f", _function(f"calib_{name}", HALF(0)), False) for name in FROM_SCIPY},
    "fpow": Operation("ff", _function("pow"), False),
    "frem": Operation("ff", _function("fmod"), False),
    "to integer": Operation("f", lambda b, value: call(b, "llvm.fptosi.sat.i64.f64", WORD, value), False),
    "to double": Operation("i", lambda b, value: b.sitofp(value, like(value, 0, DOUBLE).type)),
    **{
        f"i{name.strip('_')}": Operation("ii", _instruction(name))
        for name in ("add", "sub", "mul", "and_", "or_", "xor")
    },
    **{
        f"i{name}": Operation("ii", _comparison("icmp_signed", sign))
        for name, sign in (("eq", "=="), ("ne", "!="), ("lt", "<"), ("le", "<="))
    },
    "imax": Operation("ii", lambda b, x, y: b.select(b.icmp_signed(">", x, y), x, y)),
    "imin": Operation("ii", lambda b, x, y: b.select(b.icmp_signed("<", x, y), x, y)),
    "idiv": Operation("ii", _quotient, False),
    "ishift_left": Operation("ii", _shift("shl"), False),
    "ishift_right_logical": Operation("ii", _shift("lshr"), False),
    "ishift_right_arithmetic": Operation("ii", _shift("ashr"), False),
    "ipopulation_count": Operation("i", _instruction("ctpop"), False),
    "threefry": Operation("ii", _threefry, False),
}
