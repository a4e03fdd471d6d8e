import numpy as np
import pandas as pd
import pytest

from pinn_sir import InputError
from pinn_sir.data.contacts import read_contacts
from pinn_sir.data.parsing.side_files import read_pmf
from pinn_sir.data.populations import Populations

PMF = [0, 0, 0.25, 0.75]
GROUPS, CONTACTS = ["0-17", "18-64", "65+"], [[7.5, 4, 0.5], [1.5, 8, 1], [0.5, 3, 2]]


@pytest.mark.parametrize(
    "content",
    [
        '"x"\n"1" 0\n"2" 0\n"3" 0.25\n"4" 0.75\n',
        "x\n1 0\n2 0\n3 0.25\n4 0.75\n",
        '"1" 0\n"2" 0\n"3" 0.25\n"4" 0.75\n',
        '"";"x"\n"1";0\n"2";0\n"3";0,25\n"4";0,75\n',
        '"","day","p"\n"1",2,0.25\n"2",3,0.75\n',
        '"day" "p"\n"1" 1 0\n"2" 2 0.25\n"3" 3 0.75\n',
        '"","x"\n"t0",0\n"t1",0\n"t2",0.25\n"t3",0.75\n',
        "t0,t1,t2,t3\n0,0,0.25,0.75\n",
        '"t0" "t1" "t2" "t3"\n"1" 0 0 0.25 0.75\n',
        "day,1,2,3\nprobability,0,0.25,0.75\n",
        pd.Series(PMF).to_csv(),
        pd.Series(PMF).to_csv(index=False),
        pd.Series(PMF[1:], index=[1, 2, 3]).to_csv(),
        "Serial interval, Table 2\n\nday,p,\n1,0,\n2,0.25,\n3,0.75,\nTotal,1,\nSource: 2020\n",
        "Serial interval\n1,0\n2,0.25\n3,0.75\n",
        "p,day,cumulative,remark\n0.75,3,1,\n0.25,2,0.25,from 12 pairs\n",
        "Anteil\n0\n0\n0,25\n0,75\n",
        "days\tshare\n2\t25%\n3\t75%\n",
    ],
)
def test_an_interval_is_read_as_r_pandas_and_spreadsheets_save_it(content, write):
    assert list(read_pmf(write(content), "generation.pmf")) == PMF


def test_day_zero_may_have_a_share_and_a_workbook_will_do(tmp_path):
    pd.DataFrame({"day": [0, 1, 2], "p": [0.5, 0.25, 0.25]}).to_excel(tmp_path / "delay.xlsx")
    assert list(read_pmf(tmp_path / "delay.xlsx", "delay_pmf")) == [0.5, 0.25, 0.25]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("day,flu,measles\n1,0.5,0.1\n2,0.5,0.9\n", 'several distributions: "flu", "measles"'),
        ("day,p\n0.5,0.5\n1.5,0.5\n", "whole days"),
        ("day,p\n-1,0.5\n1,0.5\n", "whole days"),
        ("week,p\n1,0.5\n2,0.5\n", "each day"),
        ("p\n0\nNA\n0.5\n0.5\n", "no gap"),
    ],
)
def test_a_doubtful_interval_is_refused(content, message, write):
    with pytest.raises(InputError, match=message):
        read_pmf(write(content), "generation.pmf")


@pytest.mark.parametrize(
    "content",
    [
        '"","[0,18)","[18,65)","65+"\n"[0,18)",7.5,4,0.5\n"[18,65)",1.5,8,1\n"65+",0.5,3,2\n',
        '"[0,18)" "[18,65)" "[65,Inf)"\n"[0,18)" 7.5 4 0.5\n"[18,65)" 1.5 8 1\n"[65,Inf)" 0.5 3 2\n',
        '"","age","X0.17","X18.64","X65."\n"1","0-17",7.5,4,0.5\n"2","18-64",1.5,8,1\n"3","65+",0.5,3,2\n',
        "Contacts a day;;;;\n\nage;<18;18 to 64;65+;Total;remark;\n<18;7,5;4;0,5;12;school;\n"
        "18 to 64;1,5;8;1;10,5;;\n65+;0,5;3;2;5,5;;\nTotal;9,5;15;3,5;28;;\nSource: survey;;\n",
    ],
)
def test_contacts_are_read_under_other_labels(content, write):
    assert read_contacts(write(content), GROUPS).tolist() == CONTACTS


def test_other_ages_are_not_matched(write):
    table = pd.DataFrame(CONTACTS, *[["[0,20)", "[20,65)", "65+"]] * 2)
    with pytest.raises(InputError, match=r'lacks "0-17", "18-64" and has "\[0,20\)"'):
        read_contacts(write(table.to_csv()), GROUPS)


@pytest.mark.parametrize(
    "content",
    [
        pd.Series([2000, 6000, 1500], GROUPS).to_csv(),
        '"x"\n"[0,18)" 2000\n"[18,65)" 6000\n"65+" 1500\n',
        '"age" "population"\n"1" "0-17" 2000\n"2" "18-64" 6000\n"3" "65+" 1500\n',
        "Census\n\nage;people;remark;\n0-17;2.000;;\n18-64;6.000;estimate;\n65+;1.500;;\nTotal;9.500;;\n",
    ],
)
def test_populations_are_read_under_other_labels(content, write):
    table = Populations(write(content))
    np.testing.assert_array_equal([table.total([(group,)]) for group in GROUPS], [2000, 6000, 1500])
    assert list(table.sizes().values()) == [2000, 6000, 1500]
