"""Read a power system and its inflows from a folder. docs/tutorials/hydro-thermal.md lists the files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from labelled_table import LabelledTable, numbered

import sbound

MONTHS = 12
MONTH_NAMES = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]


@dataclass(frozen=True)
class System:
    """Each region has one reservoir and one bus. Any further buses only pass power on."""

    # by region
    most_stored: np.ndarray
    first_stored: np.ndarray
    first_inflow: np.ndarray
    most_hydro: np.ndarray
    # by month and region
    demand: np.ndarray
    # by thermal plant
    plant_region: np.ndarray
    least_thermal: np.ndarray
    most_thermal: np.ndarray
    fuel_cost: np.ndarray
    # by tier of unmet demand, whose depth is a share of the demand
    deficit_cost: np.ndarray
    deficit_depth: np.ndarray
    # from bus to bus
    most_sent: np.ndarray
    sending_cost: np.ndarray

    @property
    def regions(self) -> int:
        return len(self.most_stored)

    @property
    def buses(self) -> int:
        return len(self.most_sent)


@dataclass(frozen=True)
class Autoregression:
    """A periodic AR(1) model of the inflows. Each array is by month, and then by region."""

    usual: np.ndarray
    persistence: np.ndarray
    """The share of last month's departure from the usual that is expected to last."""
    covariance: np.ndarray
    """Of the logarithms of the shocks, which are normal with mean 0."""

    def shocks(self, outcomes: int, seed: int) -> np.ndarray:
        """A sample of the factors that multiply the forecast, by month, outcome and region."""
        normal = np.random.default_rng(seed).standard_normal((MONTHS, outcomes, self.usual.shape[1]))
        return np.exp(normal @ np.linalg.cholesky(self.covariance).transpose(0, 2, 1))


def read_system(folder: Path) -> System:
    if not folder.is_dir():
        raise sbound.InputError(f"{folder} is not a folder; name the one that holds hydro.csv")
    hydro = LabelledTable(folder / "hydro.csv", ["UB", "INITIAL"])
    regions = max(1, sum(label.startswith("storedenergy") for label in hydro.labels))
    rows = [f"{kind}_{region}" for kind in ("StoredEnergy", "inflow", "hydro") for region in range(regions)]
    limits, first = hydro.numbers(rows, least=0).T.reshape(2, 3, regions)
    hydro.require(first[0] <= limits[0], "INITIAL is above UB", rows[:regions])

    plants = [_read_plants(folder / f"thermal_{region}.csv") for region in range(regions)]
    least_thermal, most_thermal, fuel_cost = np.vstack(plants).T

    deficit = LabelledTable(folder / "deficit.csv", ["OBJ", "DEPTH"])
    deficit_cost, deficit_depth = deficit.numbers(least=0).T
    deficit.require(deficit_depth <= 1, "DEPTH is a share of the demand, so write 0.05 for 5%")

    buses = max(regions, len(LabelledTable(folder / "exchange.csv", numbered(regions)).labels))
    return System(
        most_stored=limits[0],
        first_stored=first[0],
        first_inflow=first[1],
        most_hydro=limits[2],
        demand=_read_matrix(folder / "demand.csv", MONTHS, regions, least=0),
        plant_region=np.repeat(np.arange(regions), [len(own) for own in plants]),
        least_thermal=least_thermal,
        most_thermal=most_thermal,
        fuel_cost=fuel_cost,
        deficit_cost=deficit_cost,
        deficit_depth=deficit_depth,
        most_sent=_read_matrix(folder / "exchange.csv", buses, buses, least=0),
        sending_cost=_read_matrix(folder / "exchange_cost.csv", buses, buses, least=0),
    )


def read_history(folder: Path, regions: int) -> np.ndarray:
    """The inflows by month, year and region, of the years that have no gap in any region."""
    records = []
    for region in range(regions):
        table = LabelledTable(folder / f"hist_{region}.csv", MONTH_NAMES)
        table.require([label.isdecimal() for label in table.labels], "the row must begin with a year")
        rows = zip(table.labels, table.numbers(least=0, gaps=True), strict=True)
        records.append({int(year): inflows for year, inflows in rows if not np.isnan(inflows).any()})
    if not (years := sorted(set.intersection(*map(set, records)))):
        raise sbound.InputError(
            f"{folder}: no year has all 12 months in every hist file; fill the gaps of one"
        )
    return np.array([[record[year] for year in years] for record in records]).transpose(2, 1, 0)


def read_autoregression(folder: Path, regions: int) -> Autoregression:
    table = LabelledTable(folder / "exp_mu.csv", numbered(regions))
    usual = table.numbers(numbered(MONTHS))
    table.require((usual > 0).all(axis=1), "a usual inflow must be above 0", numbered(MONTHS))
    persistence = _read_matrix(folder / "gamma.csv", MONTHS, regions)
    covariance = [_read_covariance(folder / f"sigma_{month}.csv", regions) for month in range(MONTHS)]
    return Autoregression(usual, persistence, np.array(covariance))


def _read_plants(path: Path) -> np.ndarray:
    table = LabelledTable(path, ["LB", "UB", "OBJ"])
    plants = table.numbers(least=0)
    table.require(plants[:, 0] <= plants[:, 1], "LB is above UB")
    return plants


def _read_matrix(path: Path, rows: int, columns: int, least: float = -np.inf) -> np.ndarray:
    return LabelledTable(path, numbered(columns)).numbers(numbered(rows), least=least)


def _read_covariance(path: Path, regions: int) -> np.ndarray:
    matrix = _read_matrix(path, regions, regions)
    if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix).min() <= 0:
        raise sbound.InputError(f"{path}: a covariance matrix must be symmetric and positive definite")
    return matrix
