import pytest

from sdp.formats.cells import as_share


@pytest.mark.parametrize(
    ("cell", "share"), [("30%", 0.3), (" 12,5 % ", 0.125), ("-5%", -0.05), ("30", 30), (0.3, 0.3), ("NA%", None)]
)
def test_a_percentage_is_a_share(cell, share):
    assert as_share(cell, set) == share


@pytest.mark.parametrize("cell", ["30%%", "%30", "half%", "1,250%"])
def test_what_is_not_one_clear_number_is_refused(cell):
    with pytest.raises(ValueError, match=r"is not a number|could mean"):
        as_share(cell, set)
