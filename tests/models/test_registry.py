import pytest

from data_contracts.errors import MeltemiError
from models import registry
from models.replay.model import Model
from tests.made_up import Scratch


@pytest.mark.parametrize("name", registry.MODELS)
def test_every_name_leads_to_a_model(name):
    assert issubclass(registry.model_class(name), Model)


def test_a_misspelt_model_is_refused_with_the_nearest_name(tmp_path):
    with pytest.raises(MeltemiError, match=r"unknown model 'wpt'.*wppt"):
        registry.check_names(Scratch.farm(tmp_path, 'models = ["wpt"]').project)
