"""A pytest plugin for slow machines, such as an emulator: `--cases N` runs every test, but only N of its cases."""

import random
from collections import defaultdict


def pytest_addoption(parser):
    parser.addoption("--cases", type=int, default=0, metavar="N", help="the most cases of each test to run; 0 for all")


def pytest_collection_modifyitems(config, items):
    most = config.getoption("cases")
    if most <= 0:
        return
    cases = defaultdict(list)
    for item in items:
        cases[item.nodeid.partition("[")[0]].append(item)
    # Seeded, so that each process of a run, and each run, picks the same.
    kept = {item for name, group in cases.items() for item in random.Random(name).sample(group, min(most, len(group)))}
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = [item for item in items if item in kept]
