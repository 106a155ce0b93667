"""Formulas that are read without formulaic, against formulaic's own reading."""

import pytest

from bayescap.formulas import formula


@pytest.mark.parametrize(
    "text",
    [
        "~ 1",
        "~ a + b + a",
        "~ 1 + b:a + c",
        "~ a:b + b:a + b",
        "~ a:a + c:b:a + a:c",
        "~ behavior:x + Time + t + b:time",
    ],
)
def test_a_sum_of_names_and_their_crossings_has_the_terms_that_formulaic_finds(text):
    with_brackets = f"~ ({text[1:]})"
    assert formula._SUM_OF_NAMES.fullmatch(text) and not formula._SUM_OF_NAMES.fullmatch(with_brackets)
    assert formula.parse(text) == formula.parse(with_brackets)
