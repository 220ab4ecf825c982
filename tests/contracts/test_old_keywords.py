"""The parts still take the keywords of the first release."""

from dataclasses import replace

import pytest

from smallarea.models import parts
from smallarea.models.specification import Specification
from support import plain_survey

DATA = plain_survey(120, 8)
UNWEIGHTED = Specification("linear", weighted=False)


@pytest.fixture
def errors():
    with parts.survey_model(DATA):
        return parts.normal_errors(DATA)


def test_errors_take_and_give_an_anatomy(errors):
    made = parts.Errors(DATA, anatomy=UNWEIGHTED, sigma=errors.sigma, evidence=errors.evidence)
    assert made.specification is made.anatomy is UNWEIGHTED
    assert isinstance(made.evidence, parts.Evidence)


@pytest.mark.parametrize("keyword", ["anatomy", "specification"])
def test_replace_takes_either_name(errors, keyword):
    changed = replace(errors, **{keyword: UNWEIGHTED})
    assert changed.specification is changed.anatomy is UNWEIGHTED
    assert replace(changed, p=0.1).anatomy is UNWEIGHTED
    assert errors.anatomy.weighted


def test_normal_errors_take_an_anatomy():
    with parts.survey_model(DATA):
        assert parts.normal_errors(DATA, anatomy=UNWEIGHTED).specification is UNWEIGHTED
