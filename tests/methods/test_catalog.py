import pytest

import delaymor as dm
from delaymor.errors import MethodError
from delaymor.methods import catalog


@pytest.mark.parametrize("name", catalog.NAMES)
def test_each_name_is_a_public_function(name):
    assert catalog.function(name.replace("_", "-").upper()) is getattr(dm, name)


def test_options_come_from_the_signature():
    assert list(catalog.options("balanced-truncation"))[:3] == ["order", "tol", "delay"]


def test_an_unknown_name_gets_a_suggestion_or_the_list():
    with pytest.raises(MethodError, match="did you mean hankel-approximation"):
        catalog.function("hankel")
    with pytest.raises(MethodError, match="choose from reduce, fopdt"):
        catalog.function("magic")
