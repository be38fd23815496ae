"""Train cobre on the hydro-thermal example with historical inflows, and print its lower bound as it goes.

`bench/sddp.py` runs this file with a Python that has cobre-python 0.18 and pyarrow, and need not have sbound.
Its argument is a JSON file with the fields of the example's `System`, and the settings that `main` reads.

The optimum is the example's. The case differs from it in form:

- A stage has 720 hours, so each cost is 720 times the example's. One m3/s gives one MW.
- cobre's tiers of unmet demand have the same depth in every month. So all but the dearest are thermal plants
  with monthly limits. The dearest has no limit, which is harmless if the depths sum to 1.
- Each bus can also dump power, at the dearest tier's cost, and each reservoir has slack columns, at a higher.
- A line has one cost for both directions. Buses with no line between them have no column.
- The inflows are white noise with the history's mean and deviation. The openings are the standardised years.
"""

import datetime
import itertools
import json
import statistics
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

DAYS, HOURS = 30, 720
VOLUME = HOURS * 3600 / 1e6
"""The hm3 that one m3/s fills in a stage."""
START = datetime.date(2000, 1, 1)
PENALTIES = (
    "diversion_cost",
    "evaporation_violation_cost",
    "filling_target_violation_cost",
    "generation_violation_below_cost",
    "outflow_violation_above_cost",
    "outflow_violation_below_cost",
    "storage_violation_below_cost",
    "turbined_violation_below_cost",
    "water_withdrawal_violation_cost",
)


def entity(number: int, **fields: object) -> dict:
    return {"id": number, "name": str(number), "operational_start_date": str(START), **fields}


def stages(case: SimpleNamespace) -> dict:
    def day(stage: int) -> str:
        return str(START + datetime.timedelta(DAYS * stage))

    return {
        "policy_graph": {
            "type": "finite_horizon",
            "annual_discount_rate": case.discount ** (-365.25 / DAYS) - 1,
        },
        "stages": [
            {
                "id": stage,
                "start_date": day(stage),
                "end_date": day(stage + 1),
                "blocks": [{"id": 0, "name": "month", "hours": HOURS}],
                "num_openings": len(outcomes(case, stage)),
            }
            for stage in range(case.stages)
        ],
    }


def outcomes(case: SimpleNamespace, stage: int) -> list[list[float]]:
    return case.history[stage % 12] if stage else [case.first_inflow]


def hydro(case: SimpleNamespace, region: int) -> dict:
    most = case.most_hydro[region]
    limits = {
        "min_turbined_m3s": 0,
        "max_turbined_m3s": most,
        "min_generation_mw": 0,
        "max_generation_mw": most,
    }
    return entity(
        region,
        reservoir={"min_storage_hm3": 0, "max_storage_hm3": VOLUME * case.most_stored[region]},
        outflow={"min_outflow_m3s": 0},
        generation={"model": "constant_productivity", **limits},
        unit_groups=[{"id": 0, "name": "all", "bus_id": region, **limits}],
    )


def lines(case: SimpleNamespace) -> list[dict]:
    most, cost, found = case.most_sent, case.sending_cost, []
    for source, target in itertools.combinations(range(len(most)), 2):
        if cost[source][target] != cost[target][source]:
            raise SystemExit(f"cobre needs the same cost both ways between buses {source} and {target}")
        if most[source][target] or most[target][source]:
            capacity = {"direct_mw": most[source][target], "reverse_mw": most[target][source]}
            ends = {"source_bus_id": source, "target_bus_id": target}
            found.append(entity(len(found), capacity=capacity, exchange_cost=cost[source][target], **ends))
    return found


def thermals(case: SimpleNamespace) -> tuple[list[dict], list[dict]]:
    """The plants and then the tiers of unmet demand, and each tier's limit at each stage."""
    plants = list(zip(case.plant_region, case.least_thermal, case.most_thermal, case.fuel_cost, strict=True))
    limits = []
    for region in range(len(case.most_stored)):
        for cost, depth in sorted(zip(case.deficit_cost, case.deficit_depth, strict=True))[:-1]:
            monthly = [depth * demand[region] for demand in case.demand]
            limits += [
                {"thermal_id": len(plants), "stage_id": stage, "max_generation_mw": monthly[stage % 12]}
                for stage in range(case.stages)
            ]
            plants.append((region, 0, max(monthly), cost))
    return [
        entity(number, bus_id=bus, cost_per_mwh=cost, generation={"min_mw": least, "max_mw": most})
        for number, (bus, least, most, cost) in enumerate(plants)
    ], limits


def penalties(case: SimpleNamespace) -> dict:
    dearest = max(case.deficit_cost)
    return {
        "bus": {"deficit_segments": [{"cost": dearest, "depth_mw": None}], "excess_cost": dearest},
        "hydro": {"spillage_cost": case.spill_cost, "turbined_cost": 0}
        | dict.fromkeys(PENALTIES, 2 * dearest),
        "line": {"exchange_cost": 1},  # each line has its own
        "non_controllable_source": {"curtailment_cost": 1},  # there is none
    }


def config(case: SimpleNamespace) -> dict:
    return {
        "modeling": {"inflow_non_negativity": {"method": "none"}},
        "training": {
            "tree_seed": case.seed,
            "selection": {"method": "sampled", "forward_passes": case.threads},
            "scenario_source": {"openings": {"source": "file"}},
            "stopping_rules": [
                {"type": "iteration_limit", "limit": case.iterations},
                {"type": "time_limit", "seconds": case.seconds},
            ],
        },
    }


def scenarios(case: SimpleNamespace) -> dict[str, list[dict]]:
    loads, moments, openings, regions = [], [], [], len(case.most_stored)
    for stage, bus in itertools.product(range(case.stages), range(len(case.most_sent))):
        demand = case.demand[stage % 12][bus] if bus < regions else 0.0
        loads.append({"bus_id": bus, "stage_id": stage, "mean_mw": demand, "std_mw": 0.0})
    for stage, region in itertools.product(range(case.stages), range(regions)):
        inflows = [outcome[region] for outcome in outcomes(case, stage)]
        mean, deviation = statistics.fmean(inflows), statistics.pstdev(inflows)
        moments.append({"hydro_id": region, "stage_id": stage, "mean_m3s": mean, "std_m3s": deviation})
        for opening, inflow in enumerate(inflows):
            noise = (inflow - mean) / (deviation or 1)
            openings.append(
                {"stage_id": stage, "opening_index": opening, "entity_index": region, "value": noise}
            )
    return {
        "scenarios/load_seasonal_stats.parquet": loads,
        "scenarios/inflow_seasonal_stats.parquet": moments,
        "scenarios/noise_openings.parquet": openings,
    }


def files(case: SimpleNamespace) -> dict[str, object]:
    """The content of each file of cobre's case. A Parquet file's is a list of rows."""
    regions, (plants, limits) = range(len(case.most_stored)), thermals(case)
    constant = [{"start_stage_id": 0, "model": "constant_productivity", "productivity_mw_per_m3s": 1}]
    production = [
        {"hydro_id": at, "selection_mode": "stage_ranges", "stage_ranges": constant} for at in regions
    ]
    storage = [{"hydro_id": at, "value_hm3": VOLUME * case.first_stored[at]} for at in regions]
    return {
        "config.json": config(case),
        "stages.json": stages(case),
        "penalties.json": penalties(case),
        "initial_conditions.json": {"storage": storage, "filling_storage": []},
        "system/buses.json": {"buses": [entity(bus) for bus in range(len(case.most_sent))]},
        "system/lines.json": {"lines": lines(case)},
        "system/hydros.json": {"hydros": [hydro(case, region) for region in regions]},
        "system/hydro_production_models.json": {"production_models": production},
        "system/thermals.json": {"thermals": plants},
        **({"constraints/thermal_bounds.parquet": limits} if limits else {}),
        **scenarios(case),
    }


def write(path: Path, content: object) -> None:
    import pyarrow.parquet

    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".json":
        path.write_text(json.dumps(content), encoding="utf-8")
        return
    types = {"id": pyarrow.int32(), "index": pyarrow.uint32()}
    schema = pyarrow.schema((name, types.get(name.split("_")[-1], pyarrow.float64())) for name in content[0])
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(content, schema), path, compression="zstd")


def main() -> None:
    import cobre

    case = SimpleNamespace(**json.loads(Path(sys.argv[1]).read_text(encoding="utf-8")))
    with tempfile.TemporaryDirectory(dir=Path(sys.argv[1]).parent) as folder:
        for name, content in files(case).items():
            write(Path(folder, name), content)
        study = cobre.Study(folder, threads=case.threads, config_overrides=case.overrides)
        started = time.monotonic()  # after its setup, which takes many seconds on a long horizon

        def show(iteration: dict) -> None:
            millions = iteration["lower_bound"] / HOURS / 1e6
            print(f"{time.monotonic() - started:.3f} s  lower {millions:.10f}", flush=True)

        study.train(show)


if __name__ == "__main__":
    main()
