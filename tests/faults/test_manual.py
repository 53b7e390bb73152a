import csv
import shlex

from tests.engine.helpers import examples_in


def test_the_example_names_its_cause(cli, tmp_path):
    (script,) = examples_in("faults.md", "sh")
    for line in script.splitlines():
        done = cli(*shlex.split(line)[1:])
    assert "F2 is not what its reading says" in done.stdout
    with (tmp_path / "result.csv").open() as file:
        *_, last = csv.DictReader(file)
    assert (last["fault"], last["suspects"]) == ("1", "F2")
