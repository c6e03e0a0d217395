import pytest
from support.small_study import SmallStudy


@pytest.fixture
def study(tmp_path):
    return SmallStudy.at(tmp_path / "study")
