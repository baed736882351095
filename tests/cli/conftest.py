import json
from typing import NamedTuple

import pytest

from delaymor.cli import run


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    def row(self, label):
        """Return the text of the first line with this label."""
        assert self.status == 0, self.err
        lines = (line for line in self.out.splitlines() if line.startswith(f"{label}  "))
        return next(lines).removeprefix(label).strip()


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: Ran(run([str(word) for word in words]), *capsys.readouterr())
