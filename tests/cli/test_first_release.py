"""What a program that was written for the first release relies on."""

import json

import pytest

import subsetry as ss
from subsetry.errors import SubsetryWarning
from tests.support.saved_cases import run

ROWS = "a,b,y\n1,0,1.1\n2,1,12\n3,0,2.9\n4,1,14.2\n5,0,5\n6,1,16\n"


@pytest.mark.parametrize("cells", [["1", "2", "3"] * 8 + ["4+"], [*"468" * 10, "rotary", "rotary"]])
def test_a_factor_of_few_numbers_and_a_rare_word(cells):
    with pytest.warns(SubsetryWarning, match="used as a factor of 4 levels"):
        found = ss.Factorization({"g": cells, "y": range(len(cells))}, "y")
    assert found.names[-1] == f"g[{cells[-1]}]"


def test_new_columns_of_an_audit_come_last():
    header = run("audit -y y --format csv", input=ROWS).stdout.partition("\n")[0]
    assert header.endswith("n_dependent,n_exact,cap,guaranteed")


def test_the_note_on_the_size_is_a_sentence_with_the_flag():
    found = json.loads(run("best -y y --select bic --max-size 1 --format json", input=ROWS).stdout)
    assert found["note"].startswith("The model is the largest that --max-size 1 allows")
