"""The first release read `d[1]` and `e[a]` as plain names. Its run files of such tables still open."""

from pathlib import Path

import pytest

import sbound
from sbound.storage.runfile import read_snapshot, write_snapshot

TABLE = """node,parent,probability,d[2],price,d[1],e[b],z[1],z[0],e[a]
r,,1,3,2,5,1,1,2,7
a,r,0.4,4,3,9,2,3,1,8
b,r,0.6,1,5,2,3,2,2,9
"""
RELEASED_FINGERPRINT = "5bf9374c14d595edd06ca4a3abca7409"


def stage(m):
    stock, make = m.state("s"), m.variable("x")
    demand = m.data["d[1]"] + 2 * m.data["d[2]"] + m.data["e[a]"] - m.data["e[b]"] + m.data.z[0]
    m.add(stock.before + make - stock.after == demand)
    m.minimize(m.data.price * make + m.data.z[1] * stock.after)


def test_a_run_file_of_columns_out_of_order_is_of_its_own_table_and_no_other(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("t.csv").write_text(TABLE)
    problem = sbound.Problem(stage, sbound.read_tree("t.csv"))
    sbound.bound(problem, "extensive", run="run.h5", workers=1)
    snapshot = read_snapshot(Path("run.h5"))
    snapshot.sections["problem"]["fingerprint"] = RELEASED_FINGERPRINT
    del snapshot.sections["problem"]["computed"], snapshot.sections["options"]["tightens_big_m"]
    write_snapshot(Path("run.h5"), snapshot)
    assert sbound.verify("run.h5", problem, workers=1).recomputed == pytest.approx(88.4)

    Path("t.csv").write_text(TABLE.replace("d[2],price,d[1]", "d[1],price,d[2]"))
    with pytest.raises(sbound.InputError, match="another problem"):
        sbound.verify("run.h5", sbound.Problem(stage, sbound.read_tree("t.csv")), workers=1)
