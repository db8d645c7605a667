"""The operations that an expression may use, each known by the node that sqlglot makes of it."""

from dataclasses import dataclass

from sqlglot import exp

from sccs_core.text import listed

FUNCTIONS = (
    *("coalesce", "ifnull", "nvl", "nullif", "if", "greatest", "least", "cast"),
    *("abs", "sign", "round", "floor", "ceil", "ceiling", "trunc", "mod"),
    *("sqrt", "power", "pow", "exp", "ln", "log10"),
    *("upper", "lower", "length", "trim", "ltrim", "rtrim", "lpad", "rpad", "left", "right"),
    *("substr", "substring", "replace", "concat", "split_part", "strpos", "instr", "position"),
    *("starts_with", "ends_with", "contains", "regexp_matches", "regexp_extract"),
    *("year", "quarter", "month", "day", "dayofyear", "isoyear", "week", "isodow"),
    *("extract", "date_part", "make_date", "strptime", "last_day", "date_trunc"),
    *("date_diff", "datediff", "date_sub"),
)
DATE_PARTS = ("year", "quarter", "month", "day", "dayofyear", "isoyear", "week", "isodow")
UNITS = ("year", "quarter", "month", "week", "day")

_BOTH, _ONE, _MANY = ("this", "expression"), ("this",), ("this", "expressions")
# Each node's operation, and the places of its operands in the order in which they are written.
_PLAIN: dict[type[exp.Expr], tuple[str, tuple[str, ...]]] = {
    exp.Paren: ("()", _ONE),
    exp.Not: ("not", _ONE),
    exp.And: ("and", _BOTH),
    exp.Or: ("or", _BOTH),
    exp.EQ: ("=", _BOTH),
    exp.NEQ: ("<>", _BOTH),
    exp.LT: ("<", _BOTH),
    exp.LTE: ("<=", _BOTH),
    exp.GT: (">", _BOTH),
    exp.GTE: (">=", _BOTH),
    exp.NullSafeEQ: ("is not distinct from", _BOTH),
    exp.NullSafeNEQ: ("is distinct from", _BOTH),
    exp.In: ("in", _MANY),
    exp.Between: ("between", ("this", "low", "high")),
    exp.Coalesce: ("coalesce", _MANY),
    exp.Nullif: ("nullif", _BOTH),
    exp.If: ("case", ("this", "true", "false")),
    exp.Greatest: ("greatest", _MANY),
    exp.Least: ("least", _MANY),
    exp.Add: ("+", _BOTH),
    exp.Sub: ("-", _BOTH),
    exp.Mul: ("*", _BOTH),
    exp.Div: ("/", _BOTH),
    exp.Mod: ("mod", _BOTH),
    exp.Neg: ("minus", _ONE),
    exp.Pow: ("power", _BOTH),
    exp.Abs: ("abs", _ONE),
    exp.Sign: ("sign", _ONE),
    exp.Round: ("round", ("this", "decimals")),
    exp.Floor: ("floor", _ONE),
    exp.Ceil: ("ceil", _ONE),
    exp.Trunc: ("trunc", _ONE),
    exp.Sqrt: ("sqrt", _ONE),
    exp.Exp: ("exp", _ONE),
    exp.Ln: ("ln", _ONE),
    exp.Log: ("log10", ("expression",)),
    exp.Upper: ("upper", _ONE),
    exp.Lower: ("lower", _ONE),
    exp.Length: ("length", _ONE),
    exp.Left: ("left", _BOTH),
    exp.Right: ("right", _BOTH),
    exp.Substring: ("substr", ("this", "start", "length")),
    exp.Replace: ("replace", ("this", "expression", "replacement")),
    exp.Concat: ("concat", ("expressions",)),
    exp.DPipe: ("||", _BOTH),
    exp.SplitPart: ("split_part", ("this", "delimiter", "part_index")),
    exp.StrPosition: ("strpos", ("this", "substr")),
    exp.StartsWith: ("starts_with", _BOTH),
    exp.EndsWith: ("ends_with", _BOTH),
    exp.Contains: ("contains", _BOTH),
    exp.RegexpLike: ("regexp_matches", _BOTH),
    exp.RegexpExtract: ("regexp_extract", ("this", "expression", "group")),
    exp.Year: ("year", _ONE),
    exp.Quarter: ("quarter", _ONE),
    exp.Month: ("month", _ONE),
    exp.Day: ("day", _ONE),
    exp.DayOfYear: ("dayofyear", _ONE),
    exp.Week: ("week", _ONE),
    exp.DayOfWeekIso: ("isodow", _ONE),
    exp.DateFromParts: ("make_date", ("year", "month", "day")),
    exp.StrToTime: ("strptime", ("this", "format")),
    exp.LastDay: ("last_day", _ONE),
}
_CASTS = {
    **dict.fromkeys(("INT", "BIGINT", "SMALLINT", "TINYINT"), "integer"),
    **dict.fromkeys(("DOUBLE", "FLOAT"), "double"),
    **dict.fromkeys(("TEXT", "VARCHAR"), "text"),
    "DATE": "date",
    "BOOLEAN": "boolean",
}


class ExpressionError(ValueError):
    """A mistake in an expression. Its text has the place, the cause and the cure, and no stop."""

    @classmethod
    def at(cls, node: exp.Expr, problem: str) -> "ExpressionError":
        return cls(f"{place_of(node)}, {problem}")


@dataclass(frozen=True)
class Call:
    """An operation with its operands, however it was spelt."""

    name: str
    operands: list[exp.Expr]
    unit: str = ""
    """Of time, for the operations that take one."""


def place_of(node: exp.Expr) -> str:
    """The part of the expression, and where its first name or value stands."""
    text = node.sql("duckdb", comments=False)
    text = text if len(text) <= 50 else f"{text[:47]}..."
    starts = [part.meta["start"] for part in node.walk() if "start" in part.meta]
    return f"at character {min(starts) + 1}, in `{text}`" if starts else f"in `{text}`"


def call_of(node: exp.Expr) -> Call:
    """Refuses every node, and every option of a node, that is not listed here."""
    match node:
        case exp.Column() if isinstance(node.this, exp.Identifier) and not node.table:
            return Call("column", [])
        case exp.Column():
            cure = "Name the column alone, and put a name with a dot in double quotes"
            raise ExpressionError.at(node, f"an expression sees only its own row. {cure}")
        case exp.Literal() | exp.Boolean() | exp.Null():
            return Call("value", [])
        case exp.Add() | exp.Sub() if isinstance(node.expression, exp.Interval):
            sign, interval = "+" if isinstance(node, exp.Add) else "-", node.expression
            unit = _unit(interval, interval.unit, UNITS)
            return Call(f"{sign} interval", [node.this, interval.this], unit)
        case exp.Case():
            branches = [
                part for when in node.args["ifs"] for part in _operands(when, "this", "true")
            ]
            operands = [*_operands(node, "this"), *branches, *_operands(node, "default")]
            return Call("case of" if node.this else "case", operands)
        case exp.Is() if isinstance(node.expression, exp.Null | exp.Boolean):
            negation = "not " if node.args.get("negate") else ""
            return Call(f"is {negation}{node.expression.sql().lower()}", [node.this])
        case exp.Like() | exp.ILike():
            negation = "not " if node.args.get("negate") else ""
            return Call(negation + node.key, [node.this, node.expression])
        case exp.Trim():
            name = {"LEADING": "ltrim", "TRAILING": "rtrim"}.get(node.text("position"), "trim")
            return Call(name, _operands(node, *_BOTH))
        case exp.Pad():
            name = "lpad" if node.args["is_left"] else "rpad"
            return Call(name, _operands(node, *_BOTH, "fill_pattern"))
        case exp.Cast() if type(node) is exp.Cast:
            if node.to.this.name not in _CASTS or node.to.expressions or node.args.get("format"):
                cure = "Cast to integer, double, text, date or boolean, with no length or format"
                raise ExpressionError.at(node, f"this type is not known. {cure}")
            return Call(f"cast as {_CASTS[node.to.this.name]}", [node.this])
        case exp.Extract():
            return Call(_unit(node, node.this, DATE_PARTS), [node.expression])
        case exp.DateDiff():
            unit = _unit(node, node.unit, UNITS)
            return Call("date_diff", [node.expression, node.this], unit)
        case exp.DateTrunc() | exp.TimestampTrunc():
            return Call("date_trunc", [node.this], _unit(node, node.args.get("unit"), UNITS))
        case exp.Anonymous() if node.expressions:
            first, *others = node.expressions
            match node.name.lower():
                case "date_part":
                    return Call(_unit(node, first, DATE_PARTS), others)
                case "date_sub":
                    return Call("date_sub", others, _unit(node, first, UNITS))
                case "isoyear":
                    return Call("isoyear", node.expressions)
    if type(node) not in _PLAIN:
        raise ExpressionError.at(node, _why_refused(node))
    name, places = _PLAIN[type(node)]
    others = [value for place, value in node.args.items() if place not in places and value]
    has_option = any(isinstance(value, exp.Expr | list) for value in others)
    if (has_option and name != "log10") or node.args.get("symmetric"):
        raise ExpressionError.at(node, f"{name} has a part that is not allowed. Remove it")
    return Call(name, _operands(node, *places))


def _operands(node: exp.Expr, *places: str) -> list[exp.Expr]:
    held = [node.args[place] for place in places if node.args.get(place) is not None]
    return [part for value in held for part in (value if isinstance(value, list) else [value])]


def _unit(node: exp.Expr, written: exp.Expr | None, units: tuple[str, ...]) -> str:
    is_word = isinstance(written, exp.Var | exp.Literal)
    unit = written.name.lower().removesuffix("s") if written and is_word else ""
    if unit not in units:
        raise ExpressionError.at(node, f"the unit is not known. Use one of {listed(units, 'or')}")
    return unit


def _why_refused(node: exp.Expr) -> str:
    match node:
        case exp.Alias():
            return (
                "two names stand side by side. Put a column's name that has a space in double "
                'quotes, like "start date", and text in single ones'
            )
        case exp.Interval():
            return "an interval has to follow a date. Write it like onset + interval 1 year"
        case exp.IntDiv():
            return "// is not allowed. Write floor(a / b)"
        case exp.Escape():
            return "escape is not allowed. To find % or _ as text, use contains or starts_with"
    return (
        "this is not allowed, since an expression may use only its row and the listed functions. "
        "If it is the name of a column, put it in double quotes"
    )
