import numpy as np
import pandas as pd
import pytest

from pinn_sir import InputError, read_cases

TABLE = pd.DataFrame(
    {
        "date": pd.date_range("2021-03-01", periods=6),
        "new_cases": [5, 7, 6, 9, 8, 11],
        "Current admissions": [30, 28, None, 0, 25, 27],
        "Shots": [0, 0, 900, 10, 12, 11],
    }
)
OWN = {"beds": "Current admissions", "new_doses": "Shots"}


def test_a_level_stays_as_read_and_new_counts_add_up():
    cases = read_cases(TABLE, series=OWN)
    assert np.array_equal(cases.series("beds"), TABLE["Current admissions"], equal_nan=True)
    assert cases.series("doses").tolist() == [0, 0, 900, 910, 922, 933]
    assert not (cases.has("admissions") or cases.has("active") or cases.repairs)
    assert cases.between("2021-03-04").until("2021-03-05").series("doses").tolist() == [910, 922]


def test_regions_add_up_even_where_the_file_has_nothing_else():
    table = pd.concat([TABLE.assign(region=name) for name in "AB"]).drop(columns="new_cases")
    cases = read_cases(table, series=OWN, region="all")
    assert (cases.series("beds")[0], cases.series("doses")[-1]) == (60, 1866)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({"beds": "Bed"}, "data.series.beds"),
        ({"new_deaths": "Shots"}, "data.columns.new_deaths"),
        ({"doses": "Shots", "new_doses": "new_cases"}, "one name of its own"),
        ({"beds": "Shots", "new_doses": "Shots"}, "two roles"),
    ],
)
def test_a_faulty_key_is_named(series, message):
    with pytest.raises(InputError, match=message):
        read_cases(TABLE, series=series)
