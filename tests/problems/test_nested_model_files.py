"""A model file that builds on another."""

import sbound

INNER = """
import sbound

def stage(m):
    m.minimize(m.variable("buy", lower=m.data.demand))

problem = sbound.Problem(stage, sbound.IndependentTree([{"demand": [10, 30]}], root={"demand": 5}))
"""


def test_a_model_file_can_load_another(tmp_path):
    (tmp_path / "inner.py").write_text(INNER)
    (tmp_path / "outer.py").write_text(
        f"import sbound\nproblem = sbound.load({str(tmp_path / 'inner.py')!r})"
    )
    assert sbound.bound(sbound.load(tmp_path / "outer.py"), "extensive", workers=1).upper == 25
