"""A server location problem of any size, of the kind that Ntaimo and Sen (2005) call SSLP, with our own data.

sbound bound bench/server_location.py --set sites=10 --set clients=50 --set scenarios=100
"""

import numpy as np

import sbound

SPARE_CAPACITY = 1.7
"""All the sites together could serve this many times the greatest load."""
OVERLOAD_COST = 1000.0


def problem(sites: int = 10, clients: int = 50, scenarios: int = 100, seed: int = 100) -> sbound.Problem:
    """Open some sites. Then assign each client who turns up to one site, and earn the load that it brings."""
    rng = np.random.default_rng(seed)
    opening, load = rng.integers(40, 81, sites), rng.integers(0, 26, (clients, sites))
    capacity = round(SPARE_CAPACITY * load.max(axis=1).sum() / sites)
    outcomes = {"present": rng.integers(0, 2, (scenarios, clients))}

    def locate(m: sbound.Stage) -> None:
        m.minimize(opening @ m.binary("is_open", sites))

    def assign(m: sbound.Stage) -> None:
        serves, overload = m.binary("serves", (clients, sites)), m.variable("overload", sites)
        m.add(serves.sum(axis=1) == m.data.present, "served")
        m.add((load * serves).sum(axis=0) <= capacity * m.past("is_open") + overload, "capacity")
        m.minimize(OVERLOAD_COST * overload.sum() - (load * serves).sum())

    tree = sbound.IndependentTree([outcomes], root={"present": np.zeros(clients)})
    return sbound.Problem([locate, assign], tree, name=f"servers-{sites}-{clients}-{scenarios}")
