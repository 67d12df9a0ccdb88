import pytest

from imgreal.spreadsheets import as_text


@pytest.mark.parametrize("cell", ["=1+1", "+1", "-1", "@SUM(A1)", "  =1", "\tname", "\rname", "\n=1"])
def test_a_formula_is_made_text(cell):
    assert as_text(cell) == f"'{cell}"


@pytest.mark.parametrize("cell", ["", "GFP", "a=b", " name"])
def test_other_text_is_left_alone(cell):
    assert as_text(cell) == cell
