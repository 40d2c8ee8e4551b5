"""The modules' imports, those inside functions too. `lint-imports` holds only the order of the folders."""

from graphlib import TopologicalSorter

import pytest


def test_no_modules_import_each_other_in_a_circle():
    grimp = pytest.importorskip("grimp")  # it comes with import-linter
    graph = grimp.build_graph("hpchoms", cache_dir=None, exclude_type_checking_imports=True)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)  # a CycleError names the circle
