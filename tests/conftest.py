import re

import matplotlib
import pytest
from matplotlib import pyplot
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The matrices here are small, and BLAS threads only slow them down."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def run_markdown(tmp_path, monkeypatch, capsys):
    """Run a text's Python blocks. Return what they print, and what comments say they print."""
    monkeypatch.chdir(tmp_path)

    def run(text, names=None):
        code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
        exec(code, {} if names is None else names)
        pyplot.close("all")
        return capsys.readouterr().out.splitlines(), re.findall(r"^print\(.*\)  # (.*)", code, re.M)

    return run
