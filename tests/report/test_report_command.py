import pytest
from typer.testing import CliRunner

from streaks.cli.main import app


@pytest.mark.parametrize("name", ["", "absent"])
def test_a_folder_without_a_run_is_named_and_left_alone(tmp_path, name):
    result = CliRunner().invoke(app, ["report", str(tmp_path / name)])
    assert result.exit_code == 2
    assert str(tmp_path / name) in result.output
    assert list(tmp_path.iterdir()) == []
