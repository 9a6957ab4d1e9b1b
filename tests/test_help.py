"""What `help()` prints."""

import inspect
import pydoc
import re

import pytest

import dpcompare as dc


@pytest.fixture(scope="module")
def public(scalar):
    problem = scalar()
    run = dc.compare(problem, "all", grid=20)
    results = [run, run.dp, run.bounds, run.minmax, run.lagrangian, run.inner, run.outer]
    results += [run.inner.region, dc.simulate(problem, run.dp.policy, [0], runs=2)]
    results += [dc.check_containment(run.inner.region, run.dp)]
    return [getattr(dc, name) for name in dc.__all__] + [type(each) for each in results]


def test_signatures_name_their_types_briefly(public):
    spelt_out = re.compile(r"numpy\.(_typing|ndarray\[)|(: |-> )dpcompare\._")
    assert not [each for each in public if spelt_out.search(pydoc.plaintext.document(each))]


def test_every_method_says_what_it_does(public):
    bare = [
        f"{kind.__name__}.{name}"
        for kind in filter(inspect.isclass, public)
        for name, member in inspect.getmembers(kind, inspect.isfunction)
        if not name.startswith("_") and not inspect.getdoc(member)
    ]
    assert not bare
