"""Expressions against a plain Python evaluation, and those that must be refused."""

import math
import operator
import random
import re
from calendar import monthrange
from datetime import date, timedelta
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest

from sccs_core.errors import SccsError
from sccs_core.sources.expressions import deriving, engine
from sccs_core.sources.tables import Tables
from sccs_core.study.expressions.calls import FUNCTIONS, ExpressionError
from sccs_core.study.expressions.syntax import parse
from sccs_core.study.schema import Study
from sccs_core.study.validation import validate

FAULT = "a fault"


def derived(frame, expressions, **settings):
    """Each expression's text in each row, or FAULT."""
    data = {
        "file": "rows.csv",
        "columns": {"case": "id", "start": "id", "end": "id", "event": "id"},
        "derive": {f"new_{place}": text for place, text in enumerate(expressions)},
        **settings,
    }
    exposures = {"drug": {"start": "id", "windows": {"risk": [0, 1]}}}
    study = validate(Study, {"data": data, "exposures": exposures}, "study")
    frame = pd.DataFrame(frame, dtype=object).assign(id=lambda rows: rows.index + 1)
    view = Tables(study, {Path("rows.csv"): frame}).view(study.data)
    return [
        np.where(new.faulty, FAULT, np.array(new.column.values, object)[new.column.codes]).tolist()
        for new in view.derived
    ]


class FaultError(Exception):
    pass


def unless_blank(function):
    """Every operand is evaluated, and a blank one makes the result blank."""

    def evaluate(row, *operands):
        values = [operand(row) for operand in operands]
        return None if None in values else function(*values)

    return evaluate


def of_known(function):
    def evaluate(row, *operands):
        known = [value for operand in operands if (value := operand(row)) is not None]
        return function(known) if known else None

    return evaluate


def logic(deciding):
    """An operand that decides the answer does so whatever the other one is."""

    def evaluate(row, *operands):
        answers = [outcome(operand, row) for operand in operands]
        if any(answer is deciding for answer in answers):
            return deciding
        if FAULT in answers:
            raise FaultError
        return None if None in answers else not deciding

    return evaluate


def outcome(function, row):
    try:
        return function(row)
    except (FaultError, ZeroDivisionError):
        return FAULT


def coalesce(row, first, second):
    return second(row) if (value := first(row)) is None else value


def nullif(row, first, second):
    value, other = first(row), second(row)
    return None if value == other else value


def months_later(day, months):
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


def whole_years(first, last):
    if last < first:
        return -whole_years(last, first)
    return sum(months_later(first, 12 * years) <= last for years in range(1, 200))


def digits(text):
    if not re.fullmatch(r"\d+", text):
        raise FaultError
    return int(text)


def days_later(day, days):
    return day + timedelta(math.floor(round(days, 6)))


def half_away(number):
    return math.copysign(math.floor(abs(number) + 0.5), number)


NUMBER, DATE, TEXT, TRUTH = "ndtb"
# For each type, the SQL that gives it, the types of the operands, and the same in Python.
OPERATIONS = {
    NUMBER: [
        ("({} + {})", "nn", unless_blank(operator.add)),
        ("({} - {})", "nn", unless_blank(operator.sub)),
        ("({} * {})", "nn", unless_blank(operator.mul)),
        ("({} / {})", "nn", unless_blank(operator.truediv)),
        ("({} % 7)", "n", unless_blank(lambda number: math.fmod(number, 7))),
        ("abs({})", "n", unless_blank(abs)),
        ("floor({})", "n", unless_blank(math.floor)),
        ("ceil({})", "n", unless_blank(math.ceil)),
        ("round({})", "n", unless_blank(half_away)),
        ("({} - {})", "dd", unless_blank(lambda last, first: (last - first).days)),
        ("date_diff('day', {}, {})", "dd", unless_blank(lambda first, last: (last - first).days)),
        ("date_diff('year', {}, {})", "dd", unless_blank(lambda one, two: two.year - one.year)),
        ("date_sub('year', {}, {})", "dd", unless_blank(whole_years)),
        ("year({})", "d", unless_blank(lambda day: day.year)),
        ("extract(month from {})", "d", unless_blank(lambda day: day.month)),
        ("week({})", "d", unless_blank(lambda day: day.isocalendar().week)),
        ("isoyear({})", "d", unless_blank(lambda day: day.isocalendar().year)),
        ("isodow({})", "d", unless_blank(date.isoweekday)),
        ("length({})", "t", unless_blank(len)),
        ("strpos({}, '0')", "t", unless_blank(lambda text: text.find("0") + 1)),
        ("cast(left({}, 3) as integer)", "t", unless_blank(lambda text: digits(text[:3]))),
        ("cast({} as integer)", "b", unless_blank(int)),
    ],
    DATE: [
        ("({} + {} % 999)", "dn", unless_blank(lambda day, n: days_later(day, math.fmod(n, 999)))),
        ("({} - 30)", "d", unless_blank(lambda day: days_later(day, -30))),
        ("({} + interval 1 year)", "d", unless_blank(lambda day: months_later(day, 12))),
        ("({} - interval 7 month)", "d", unless_blank(lambda day: months_later(day, -7))),
        ("date_trunc('month', {})", "d", unless_blank(lambda day: day.replace(day=1))),
        ("make_date(year({}), 7, 1)", "d", unless_blank(lambda day: date(day.year, 7, 1))),
    ],
    TEXT: [
        ("upper({})", "t", unless_blank(str.upper)),
        ("right({}, 2)", "t", unless_blank(lambda text: text[-2:])),
        ("substr({}, 2, 3)", "t", unless_blank(lambda text: text[1:4])),
        ("lpad({}, 4, '0')", "t", unless_blank(lambda text: text.rjust(4, "0"))),
        ("ltrim({}, '0')", "t", unless_blank(lambda text: text.lstrip("0"))),
        ("replace({}, '0', 'oo')", "t", unless_blank(lambda text: text.replace("0", "oo"))),
        ("({} || {})", "tt", unless_blank(operator.add)),
        ("concat({}, '_', {})", "tt", lambda row, a, b: f"{a(row) or ''}_{b(row) or ''}"),
        ("cast({} + 0 as text)", "d", unless_blank(date.isoformat)),
    ],
    TRUTH: [
        ("({} and {})", "bb", logic(False)),
        ("({} or {})", "bb", logic(True)),
        ("(not {})", "b", unless_blank(operator.not_)),
        *(("({} < {})", kind * 2, unless_blank(operator.lt)) for kind in "nd"),
        *(("({} = {})", kind * 2, unless_blank(operator.eq)) for kind in "ndt"),
        ("({} in (1, 28))", "n", unless_blank(lambda number: number in (1, 28))),
        ("({} between 1 and 28)", "n", unless_blank(lambda number: 1 <= number <= 28)),
        ("({} not in ('007', 'a'))", "t", unless_blank(lambda text: text not in ("007", "a"))),
        ("({} like '0_7%')", "t", unless_blank(lambda text: bool(re.match("0.7", text)))),
        ("({} not ilike '%A')", "t", unless_blank(lambda text: not text.lower().endswith("a"))),
        *(("({} is null)", kind, lambda row, value: value(row) is None) for kind in "dt"),
    ],
}
for kind in (NUMBER, DATE, TEXT):
    OPERATIONS[kind] += [
        ("coalesce({}, {})", kind * 2, coalesce),
        ("nullif({}, {})", kind * 2, nullif),
        ("case when {} then {} end", TRUTH + kind, lambda r, test, a: a(r) if test(r) else None),
        ("if({}, {}, {})", TRUTH + kind * 2, lambda r, test, a, b: a(r) if test(r) else b(r)),
    ]
for kind in (NUMBER, DATE):
    OPERATIONS[kind] += [
        ("greatest({}, {})", kind * 2, of_known(max)),
        ("least({}, {}, {})", kind * 3, of_known(min)),
    ]
COLUMNS = {NUMBER: ["qty", "ndd"], DATE: ["crd", "tod"], TEXT: ["code", "other code"]}
VALUES = {
    NUMBER: {"0": 0, "2": 2, "2.5": 2.5, "365": 365},
    DATE: {"date '2020-02-29'": date(2020, 2, 29)},
    TEXT: {"'007'": "007", "'it''s'": "it's"},
}


def cell(name):
    def read(row):
        if row[name] == FAULT:
            raise FaultError
        return row[name]

    return read


def expression(kind, depth, draw):
    """Its SQL, and a Python function of a row."""
    if kind != TRUTH and (depth <= 0 or draw.random() < 0.15):
        if draw.random() < 0.8:
            name = draw.choice(COLUMNS[kind])
            return f'"{name}"' if " " in name else name, cell(name)
        text, value = draw.choice(list(VALUES[kind].items()))
        return text, lambda row: value
    choices = [entry for entry in OPERATIONS[kind] if depth > 0 or TRUTH not in entry[1]]
    sql, kinds, function = draw.choice(choices)
    texts, operands = zip(*(expression(each, depth - 1, draw) for each in kinds), strict=True)
    return sql.format(*texts), lambda row: function(row, *operands)


def random_row(draw):
    """Its values, and how an extract would write them."""
    values, texts = {}, {}
    for name in COLUMNS[NUMBER]:
        values[name] = draw.choice([0, 1, 2, 28, -3, 0.5, 1.125, 56])
        texts[name] = str(values[name]).replace(".", ",")
    for name, form in zip(COLUMNS[DATE], ("%d/%m/%Y", "%Y%m%d"), strict=True):
        values[name] = date(2015, 12, 25) + timedelta(draw.randrange(2_000))
        texts[name] = values[name].strftime(form)
    for name in COLUMNS[TEXT]:
        values[name] = texts[name] = draw.choice(["007", "7", "0071", "070", "00", "a", "0b7a"])
    for name in values:
        if draw.random() < 0.15:
            values[name], texts[name] = None, draw.choice(["", "NA", "unknown"])
        elif draw.random() < 0.05 and name not in COLUMNS[TEXT]:
            values[name], texts[name] = FAULT, "31/31/x"
    return values, texts


def agrees(text, value):
    if value is None or isinstance(value, str):
        return text == (value or "")
    if isinstance(value, bool | date):
        return text == str(value).lower()
    return text not in ("", FAULT) and float(text.replace(",", ".")) == pytest.approx(value)


@pytest.mark.parametrize("seed", range(2))
def test_expressions_agree_with_plain_python(seed):
    draw = random.Random(seed)
    rows, written = zip(*(random_row(draw) for _ in range(120)), strict=True)
    kinds = draw.choices("ndtb", k=50)
    texts, functions = zip(
        *(expression(kind, draw.randint(1, 4), draw) for kind in kinds), strict=True
    )
    # A column that is only handed on stays as it is written, unless a number is asked for.
    texts = [
        f"1 * {text}" if kind == NUMBER else text for text, kind in zip(texts, kinds, strict=True)
    ]
    results = derived(list(written), texts, missing_values=["unknown"], decimal_mark="comma")
    for text, function, column in zip(texts, functions, results, strict=True):
        for row, result in zip(rows, column, strict=True):
            assert agrees(result, outcome(function, row)), (text, row, result)
    assert {"", FAULT, "true"} < {result for column in results for result in column}


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        ("x", ["007", "250.0", "250.00", "250.1"], ["007", "250.0", "250.00", "250.1"]),
        ("x + 1", ["01", "10", "99999"], ["2", "11", FAULT]),
        ("x = 3", ["03", "12"], ["true", "false"]),
        ("x = '123456789012345679'", ["123456789012345678"], ["false"]),
        ("x", ["1.000", "28"], ["1.000", "28"]),
        ("x / 8", ["9"], ["1.1250"]),
        ("x + 1", ["2020-12-31", "9999-12-31", "2020-06"], ["2021-01-01", FAULT, FAULT]),
        ("x >= '2021-01-13'", ["13JAN2021", "2021-01-12 23:59"], ["true", "false"]),
        ("least(x + 1, date '2020-01-01')", ["", "NA"], ["2020-01-01"] * 2),
        ("cast(x as integer)", ["2.0", "2.5"], ["2", FAULT]),
        ("cast(x as date)", ["2021-02-28", "2021-02-30"], ["2021-02-28", FAULT]),
        ("strptime(x, 'd%d.%m.%Y')", ["d01.02.2021", "d1"], ["2021-02-01", FAULT]),
        ("make_date(2021, 2, x)", ["28", "29", "0"], ["2021-02-28", FAULT, FAULT]),
        ("sqrt(x) + ln(x) + exp(x * 1000)", ["-1", "0", "1"], [FAULT] * 3),
        ("coalesce(x, '') || '-' || 2 * 3", ["", "a"], ["-6", "a-6"]),
        ("case x when 1 then 'M' when 2 then 'F' end", ["1", "2.0", "3"], ["M", "F", ""]),
        ("regexp_extract(x, '(\\d+) ?mg', 1)", ["tab 20 mg", "tab"], ["20", ""]),
        ("split_part(trim(x, '*'), '.', 2)", ["*I21.4*"], ["4"]),
        ("x like '" + "%a_" * 30 + "%b'", ["a" * 500], ["false"]),
        ("not x", ["yes", "0", "TRUE", "2"], ["false", "true", "false", FAULT]),
    ],
)
def test_values_follow_the_rules_of_the_reader(text, column, expected):
    assert derived({"x": column}, [text]) == [expected]


@pytest.mark.parametrize(
    "text",
    [
        *("read_text('f')", "read_csv('f')", "glob('*')", "getenv('HOME')", "version()"),
        *("current_setting('threads')", "getvariable('a')", "current_user", "current_catalog"),
        *("now()", "today()", "current_date", "current_timestamp", "localtime", "age(x)"),
        *("random()", "uuid()", "setseed(1)", "nextval('s')", "x.random()", '"random"()'),
        *("(select 1)", "(from 'f')", "x in (from 'f')", "x in 'f'", "x in t", "(values (1))"),
        *("exists (select 1)", "(describe t)", "(summarize 'f')", "1; select 2", "t.x", "*"),
        *("sum(x)", "abs(x) over ()", "abs(distinct x)", "abs(x) filter (where true)", "#1"),
        *("repeat('a', 9)", "range(9)", "[1]", "$1", "?", "x -> x", "x collate nocase"),
        *("cast(x as timestamptz)", "x at time zone 'UTC'", "try_cast(x as int)", "abs(now())"),
    ],
)
def test_nothing_but_the_row_can_be_reached(text):
    with pytest.raises(ExpressionError):
        parse(text)


def test_of_the_functions_that_duckdb_has_only_pure_listed_ones_are_accepted():
    query = (
        "SELECT function_name, bool_or(stability = 'VOLATILE') FROM duckdb_functions() GROUP BY 1"
    )
    accepted = {}
    for name, is_volatile in duckdb.connect().sql(query).fetchall():
        for arguments in ("", "x", "x, y", "'day', x, y"):
            try:
                if re.fullmatch(r"\w+", name) and parse(f"{name}({arguments})"):
                    accepted[name] = is_volatile
            except ExpressionError:
                continue
    assert len(accepted) > 40
    assert set(accepted) <= set(FUNCTIONS)
    assert not any(accepted.values())


def test_the_engine_itself_has_no_access_to_files(tmp_path):
    (tmp_path / "a.csv").write_text("a\n1\n")
    with pytest.raises(ExpressionError, match="Permission"), engine._connection() as connection:
        connection.execute(f"FROM '{tmp_path}/a.csv'")


ROWS = {"crd": ["2020-01-13"], "name": ["Ann"], "yob": ["1950"], "start date": ["1"], "a-b": ["1"]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 + cdr", r"at character 5, in `cdr`, there is no column 'cdr' .* mean 'crd'\?"),
        ("1 + random()", "at character 5, the function random is not allowed"),
        ("gratest(1, 2)", r"Did you mean greatest\?"),
        ("year(name)", "at character 6, in `name`, the column holds text, and a date is needed"),
        ("crd > '13/01/2020'", "this is text, and a date is needed. Write a date with its year"),
        ("crd > 2020-01-01", "at character 7, a date without quotes"),
        ("yob > '950'", "could be compared as numbers or as text"),
        ("-yob ^ 2", r"Write power\(x, y\)"),
        ("crd + crd", "dates cannot be added"),
        ("crd - yob", "holds years, which would count as days"),
        ("start date + 1", "at character 7, .*double quotes"),
        ("select + 1", "double quotes"),
        ("a-b", 'takes double quotes, like "a-b"'),
        ('name = "Ann"', "Text takes single quotes"),
        ("name = 'Ann", "at character 8, a quote or a comment is not closed"),
        ("name = ''", "Write is null"),
        ("yob in (007)", "would lose its leading zeros"),
        ("name in ('a' 'b')", "Put a comma"),
        ("left(name)", "a part is missing"),
        ("regexp_matches(name, '(')", "the regular expression is not valid"),
        ("1" + " + 1" * 101, "more than 100 operations"),
        ("abs(" * 16 + "1" + ")" * 16, "more than 15 deep"),
        ("'" + "a" * 4_000 + "'", "may have 4,000"),
    ],
)
def test_a_mistake_is_told_with_its_key_place_cause_and_cure(text, message):
    with pytest.raises(SccsError, match=f"data.derive.new_0: .*{message}"):
        derived(ROWS, [text])


def test_codes_with_and_without_leading_zeros_are_not_compared_as_numbers():
    with pytest.raises(SccsError, match="has leading zeros"):
        derived({"x": ["7", "007"]}, ["x in (7, 8)"])


def test_columns_that_double_each_other_stop_at_the_limit():
    doubling = [f"new_{place} || new_{place}" for place in range(39)]
    lengths = [column[0] for column in derived({"x": ["ab"]}, ["x || x", *doubling])]
    assert len(lengths[7]) == 512
    assert set(lengths[8:]) == {FAULT}


def test_the_deepest_expressions_that_are_allowed_are_evaluated():
    chain, nest = "x" + " / x" * 98, "coalesce(-" * 15 + "x" + ", 1)" * 15
    assert derived({"x": ["1", "0"]}, [chain, nest]) == [["1", FAULT], ["-1", "0"]]


def test_memory_and_time_have_limits(monkeypatch):
    monkeypatch.setattr(engine, "MAX_RESULT_BYTES", 15_000)
    with pytest.raises(SccsError, match=r"new_0: it needs more memory.* of one expression"):
        derived({"x": list("abcdefghijklmnop")}, ["lpad(x, 1000, '0')"])
    monkeypatch.setattr(deriving, "MAX_DERIVED_BYTES", 15_000)
    # Long values fill it, and so do many rows of one short value.
    for values, text in (list("abcdefghij"), "lpad(x, 1000, '0')"), (["a"] * 1000, "upper(x)"):
        with pytest.raises(SccsError, match=r"new_1: it needs more memory.* of one table"):
            derived({"x": values}, [text] * 2)
    monkeypatch.setattr(engine, "MAX_EXPRESSION_SECONDS", 0.2)
    with pytest.raises(ExpressionError, match="took more"), engine._connection() as connection:
        connection.execute("SELECT sum(range) FROM range(100000000000)").fetchall()
