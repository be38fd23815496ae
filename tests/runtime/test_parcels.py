import pickle
from collections import OrderedDict

import numpy as np
import pytest

from sbound.runtime import parcels
from sbound.runtime.parcels import Parcel
from sbound.runtime.values import digest


@pytest.fixture
def deliver(monkeypatch):
    """Send some parcels as a task does. Returns their contents on arrival, and how many had to be fetched."""
    monkeypatch.setattr(parcels, "_kept", OrderedDict())
    monkeypatch.setattr(parcels, "_kept_bytes", 0)

    def deliver(*sent):
        message = pickle.dumps(sent)
        assert len(message) < 200
        arrived, asked = pickle.loads(message), []
        assert parcels.collect(lambda keys: asked.extend(keys) or parcels.packed(keys))
        return [parcel.content[0] for parcel in arrived], len(asked)

    return deliver


def test_a_worker_is_sent_each_content_once(deliver):
    first, second, twin = (Parcel(np.full(1000, value)) for value in (1.0, 2.0, 1.0))
    assert deliver(first, first) == ([1, 1], 1)
    assert deliver(twin, second) == ([1, 2], 1)
    assert digest(first) == digest(twin) != digest(second)


def test_a_worker_that_is_full_fetches_again_what_it_needed_least(deliver, monkeypatch):
    monkeypatch.setattr(parcels, "KEPT_BYTES", 20_000)
    first, second, third = (Parcel(np.full(1000, value)) for value in (1.0, 2.0, 3.0))
    assert deliver(first, second, third) == ([1, 2, 3], 3)
    assert deliver(third, second) == ([3, 2], 0)
    assert deliver(first) == ([1], 1)


def test_a_task_that_nobody_wants_any_more_is_not_run(deliver):
    pickle.loads(pickle.dumps(Parcel(np.ones(3))))
    assert not parcels.collect(parcels.packed)
