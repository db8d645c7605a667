from datetime import date

import pandas as pd
import pytest
from support import COLUMNS, RISK, assert_same_estimates, cases, fitted, refusal, write_study

from sccs_core import SCCS, SccsError
from sccs_core.parsing.dates import day_number, parse_dates

TIMES = ["start", "end", "event", "vax"]


def dated(**formats):
    table = cases()
    for name in TIMES:
        days = pd.Timestamp("2020-01-01") + pd.to_timedelta(table[name], "D")
        table[name] = days.dt.strftime(formats.get(name, "%Y-%m-%d"))
    return table


def one_case(**cells):
    row = {"case": "a", "start": "2021-01-01", "end": "2021-12-31", "event": "2021-03-20"}
    return pd.DataFrame([row | {"vax": "2021-03-09"} | cells])


def first_risk_day(table, **settings):
    intervals = SCCS(table, columns=COLUMNS, exposures=RISK, **settings).intervals()
    return intervals.query("vax == 'risk'").set_index("case_id")["first_day"].sort_index()


@pytest.mark.parametrize(
    "written",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%d%m%Y", "%d%b%Y", "%d-%b-%Y"),
        *("%B %d, %Y", "%A %d %B %Y", "%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00.000Z"),
        *("%m/%d/%Y 12:00:00 AM", "%d%b%Y:00:00:00", "%Y-%m-%d 14:30"),
    ],
)
def test_each_column_has_its_own_form(tmp_path, written):
    in_days = fitted(write_study(tmp_path, cases()))
    assert_same_estimates(
        in_days, fitted(write_study(tmp_path, dated(event=written, vax="%d/%m/%Y")))
    )


def test_two_forms_in_one_row():
    intervals = SCCS(one_case(vax="09mar2021"), columns=COLUMNS, exposures=RISK).intervals()
    risk = intervals.query("vax == 'risk'").iloc[0]
    assert (risk["first_day"], risk["events"]) == (day_number(date(2021, 3, 9)), 1)


def test_an_order_that_stays_in_doubt_stops_and_names_its_key():
    table = one_case(vax="09/03/2021")
    with pytest.raises(SccsError, match=r"column 'vax'.*data.date_order"):
        first_risk_day(table)
    assert first_risk_day(table, date_order="day_first")["a"] == day_number(date(2021, 3, 9))
    assert first_risk_day(table, date_order={"vax": "month_first"})["a"] == day_number(
        date(2021, 9, 3)
    )


def test_a_column_in_two_orders_is_refused(tmp_path):
    table = dated(vax="%d/%m/%Y")
    table.loc[3, "vax"] = "03/25/2020"
    assert "others the month" in refusal(write_study(tmp_path, table))
    assert "1 row with a value that cannot be read as a date (row 5)" in refusal(
        write_study(tmp_path, data={"date_order": "day_first"})
    )


def test_two_digit_years_need_their_century():
    with pytest.raises(SccsError, match=r"data.latest_year"):
        first_risk_day(one_case(vax="09-Mar-21"))
    readings = parse_dates(["09-Mar-21", "09-Mar-45"], None, latest_year=2030)
    assert [reading.first for reading in readings] == [
        day_number(date(year, 3, 9)) for year in (2021, 1945)
    ]


@pytest.mark.parametrize(
    "value", ["9999-12-31", "1900-01-01", "31/12/9999", "0000-00-00", "01jan1900", "99991231"]
)
def test_a_placeholder_stops_until_it_is_declared_missing(value):
    with pytest.raises(SccsError, match="placeholder_date"):
        first_risk_day(one_case(vax=value))
    assert first_risk_day(one_case(vax=value), missing_values=[value]).empty


@pytest.mark.parametrize("value", ["2021-02-30", "442", "soon", "9/3"])
def test_what_is_no_certain_date_is_refused(value):
    with pytest.raises(SccsError, match="unreadable_value"):
        first_risk_day(one_case(vax=value))


def test_a_serial_number_among_dates_is_refused_as_what_it_seems():
    with pytest.raises(SccsError, match="spreadsheet"):
        first_risk_day(one_case(vax="44264"))


@pytest.mark.parametrize(
    ("value", "rule", "day"),
    [
        ("2021-02", "first", date(2021, 2, 1)),
        ("02/2021", "middle", date(2021, 2, 15)),
        ("Feb 2021", "last", date(2021, 2, 28)),
        ("2021-02-UN", "middle", date(2021, 2, 15)),
        ("2021", "middle", date(2021, 7, 1)),
    ],
)
def test_partial_dates_follow_the_declared_rule(value, rule, day):
    with pytest.raises(SccsError, match=r"data.partial_dates"):
        first_risk_day(one_case(vax=value))
    assert first_risk_day(one_case(vax=value), partial_dates=rule)["a"] == day_number(day)


def test_random_days_fill_the_month_and_follow_the_seed_alone():
    table = pd.concat([one_case(case=str(case), vax="2021-02") for case in range(400)])
    days = first_risk_day(table, partial_dates="random")
    assert set(days - day_number(date(2021, 2, 1))) == set(range(28))
    assert days.equals(first_risk_day(pd.concat([table[::-1], table]), partial_dates="random"))
    assert (days != first_risk_day(table, partial_dates="random", seed=2)).mean() > 0.9


@pytest.mark.parametrize("form", ["%y%m%d", "%d%m%y", "%Y%m"])
def test_dates_of_six_digits_do_not_pass_for_day_numbers(tmp_path, form):
    table = cases()
    for name in ("start", "end", "event", "vax"):
        days = pd.Timestamp("2021-01-01") + pd.to_timedelta(table[name], "D")
        table[name] = days.dt.strftime(form)
    assert "dates of six digits" in refusal(write_study(tmp_path, table))


def test_a_column_that_a_spreadsheet_has_half_converted_is_refused(tmp_path):
    table = cases()
    for name in ("start", "end", "event", "vax"):
        table[name] = pd.Timestamp("2021-01-01") + pd.to_timedelta(table[name], "D")
    table["vax"] = [
        f"{day:%d/%m/%Y}" if day.day > 12 else f"{day:%Y-%d-%m}" for day in table["vax"]
    ]
    assert "swapped day and month" in refusal(write_study(tmp_path, table))


@pytest.mark.parametrize("latest_year", [None, 2200])
@pytest.mark.parametrize(
    "text",
    ["2020-02-29", "2021-02-29", "2021-03-00", "1900-01-01", "1901-01-01", "2099-01-01", ""],
)
def test_a_column_of_iso_dates_reads_as_it_does_beside_another_form(text, latest_year):
    column = ["2021-03-19", text]
    beside = parse_dates([*column, "19 March 2021"], None, latest_year)
    assert parse_dates(column, None, latest_year) == beside[:2]
