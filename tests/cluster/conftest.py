import pytest
from cluster.runs import careful, solve
from support import write_case


@pytest.fixture(scope="session")
def case(tmp_path_factory):
    return write_case(tmp_path_factory.mktemp("case") / "case.toml", careful())


@pytest.fixture(scope="session")
def unbroken(case, tmp_path_factory):
    """The results of `case` that nothing disturbed, by command."""
    folders = {verb: tmp_path_factory.mktemp(verb) for verb in ("run", "dns")}
    for verb, folder in folders.items():
        solve(verb, case, folder)
    return folders
