"""Calibration, on counts that a known model made."""

import logging
import sys
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import aeq_cmm
from aeq_cmm import InputError
from aeq_cmm.project.demand_files import read_cores

from support import add_scenario, cli, editing

pytestmark = pytest.mark.hostless

ZONES = np.arange(1, 25)


def counts_of(assignment, column="PCE_tot"):
    return assignment.results()[column].rename("count").reset_index()


def write_demand(path, **cores):
    cells = {"origin": np.repeat(ZONES, 24), "destination": np.tile(ZONES, 24)}
    pd.DataFrame(cells | {name: trips.ravel() for name, trips in cores.items()}).to_csv(path, index=False)


def stored(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.suffix in {".yml", ".omx", ".csv"}}


@pytest.fixture
def two_classes(sioux):
    """With counts, in total and of trucks, from a demand that is up to 10% off the file's, zone by zone."""
    prior = read_cores(sioux / "matrices" / "demand.omx", ["matrix"], ZONES)[:, :, 0] / 3
    factor = np.random.default_rng(0).uniform(0.9, 1.1, 24)
    with editing(sioux) as (config, _):
        given = {"matrix_path": "trips.csv", "network_mode": "c"}
        config["traffic_classes"] = [
            {"l'été": given | {"matrix_cores": ["work", "shop"]}},
            {"truck": given | {"matrix_core": "goods", "pce": 2}},
        ]
    write_demand(sioux / "trips.csv", work=prior * factor * factor[:, None], shop=prior.T / 2, goods=prior * factor / 4)
    results = aeq_cmm.run(sioux).results()
    total = results[["l'été_work_tot", "l'été_shop_tot", "truck_tot"]].sum(axis=1)
    counts = pd.concat({"": total, "truck": results.truck_tot}, names=["class"]).rename("count").reset_index()
    write_demand(sioux / "trips.csv", work=prior, shop=prior.T / 2, goods=prior / 4)
    return sioux, counts, prior


def test_a_known_spread_is_found_and_the_new_file_gives_the_result(sioux, tmp_path):
    with editing(sioux) as (config, _):
        config["routes"] = {"method": "k-shortest"}
    counts_of(aeq_cmm.run(sioux, spread=0.25)).to_csv(tmp_path / "counts.csv", index=False)
    before = stored(sioux)
    printed = cli("calibrate", sioux, tmp_path / "counts.csv")
    assert "on held-out counts" in printed
    assert "The fit of the spread converged" in printed
    again, saved = aeq_cmm.run(sioux, sioux / "calibrated.yml", name="again"), aeq_cmm.load_result(sioux, "calibrated")
    assert again.info()["Classes"]["car"]["Perception"]["spread"] == pytest.approx(0.25, rel=0.02)
    assert saved.links.pce.tolist() == again.results().PCE_tot.tolist()
    assert before.items() <= stored(sioux).items()


def test_a_spread_that_no_other_beats_is_kept(sioux):
    """The counts are the model's own flows, at a spread that lies between those that are tried."""
    with editing(sioux) as (config, _):
        config["perception"]["spread"] = 0.12
    found = aeq_cmm.calibrate(sioux, counts_of(aeq_cmm.run(sioux)))
    assert (found.spread, found.stopped) == (0.12, {"spread": "no gain"})
    assert found.rmse_percent["before"] == found.rmse_percent["fitted"] == pytest.approx(0, abs=1e-6)
    assert "The spread is kept" in found.summary()


def test_demand_is_fitted_for_classes_and_cores_and_outlasts_its_result(two_classes):
    folder, counts, prior = two_classes
    found = aeq_cmm.calibrate(folder, counts, "demand", "née", loosen=np.inf)
    assert found.rmse_percent["fitted"] < found.rmse_percent["held_out"] < 0.8 * found.rmse_percent["before"]
    work = read_cores(next((folder / "matrices").glob("n*_demand_l*")), ["work"], ZONES)[:, :, 0]
    assert ((work > 0) == (prior > 0)).all()
    assert found.changes.value[0] == pytest.approx(np.polyfit(prior[prior > 0], work[prior > 0], 1)[0])
    saved = aeq_cmm.load_result(folder, "née").links.pce.tolist()
    for _ in range(2):
        assert aeq_cmm.run(folder, found.config, overwrite=True).results().PCE_tot.tolist() == saved
    with pytest.raises(InputError, match="which is an input"):
        aeq_cmm.calibrate(folder, counts, "demand", "née", config=found.config, overwrite=True)


def test_the_guidance_holds_the_matrix_back(two_classes):
    folder, counts, prior = two_classes
    found = aeq_cmm.calibrate(folder, counts.assign(count=counts["count"] * 1.2), "demand")
    goods = read_cores(folder / "matrices" / "calibrated_demand_truck.omx", ["goods"], ZONES)[:, :, 0]
    assert np.polyfit(prior.sum(axis=1) / 4, goods.sum(axis=1), 1)[0] == pytest.approx(1, abs=0.01)
    assert 1 < 4 * goods.sum() / prior.sum() <= 1.05
    assert "raise 'loosen'" in found.summary()
    assert found.changes.within.all()


@pytest.fixture
def trunk(tmp_path):
    """Three origins reach three destinations by one road, and its counts are about a fifth below the model."""
    nodes = [f"{zone},{zone},{0 if zone < 4 else 0.1},{zone % 3 / 100}" for zone in range(1, 7)]
    nodes += [f"{node},,{(node - 9) / 100},0" for node in range(10, 17)]
    ends = [(node, node + 1) for node in range(10, 16)] + [(1, 10), (2, 10), (3, 10), (16, 4), (16, 5), (16, 6)]
    files = {
        "node": ["node_id,zone_id,x_coord,y_coord", *nodes],
        "link": ["link_id,from_node_id,to_node_id,directed,free_speed,lanes,capacity"]
        + [f"{link},{start},{end},1,50,1,1800" for link, (start, end) in enumerate(ends, 1)],
        "demand": ["origin,destination,trips"] + [f"{start},{end},100" for start in (1, 2, 3) for end in (4, 5, 6)],
    }
    for name, lines in files.items():
        (tmp_path / f"{name}.csv").write_text("\n".join(lines))
    counts = pd.DataFrame({"link_id": range(1, 9), "count": [700, 730, 710, 740, 720, 705, 230, 250]})
    return aeq_cmm.import_gmns(tmp_path, tmp_path / "trunk"), counts


def test_a_looser_limit_makes_the_same_trials_and_more_and_says_what_stopped_it(trunk):
    fits = [aeq_cmm.calibrate(*trunk, "demand", loosen=limit, overwrite=True) for limit in (0.5, 4, np.inf)]
    trials = [fit.penalties.drop(columns="chosen").to_numpy().tolist() for fit in fits]
    assert all(looser[: len(tighter)] == tighter for tighter, looser in pairwise(trials))
    tight, loose, free = (fit.rmse_percent["held_out"] for fit in fits)
    assert fits[0].rmse_percent["before"] > tight > loose > 3 > free  # The counts scatter by 2% about one level.
    assert [fit.stopped["demand"] for fit in fits[:2]] == ["guidance"] * 2
    assert "raise 'loosen' from 4" in fits[1].summary()
    assert fits[2].stopped["demand"] in {"converged", "held-out error"}
    assert "guidance" not in fits[2].summary()


def test_adopting_keeps_every_file_that_it_replaces(trunk, tmp_path):
    folder, counts = trunk
    model = folder / "aeq_cmm.yml"
    original = model.read_bytes()
    add_scenario(folder, "older")
    assert "Run calibrate first" in cli("adopt", folder, status=2)
    counts.to_csv(tmp_path / "counts.csv", index=False)
    printed = cli("calibrate", folder, tmp_path / "counts.csv", "--fit", "demand", "--adopt")
    assert "'older' lacks the matrix 'calibrated_demand'" in printed
    assert (folder / "aeq_cmm.backup1.yml").read_bytes() == original
    aeq_cmm.run(folder)
    adopted, calibrated = (aeq_cmm.load_result(folder, name).links.flow for name in ("base", "calibrated"))
    assert adopted.tolist() == calibrated.tolist()
    assert adopted[0] < 899
    assert aeq_cmm.adopt(folder) is None

    with editing(folder) as (config, _):
        config["assignment"]["max_iter"] = 77
    edited = model.read_bytes()
    assert "Did you mean 'calibrated'" in cli("adopt", folder, "calibrate", status=2)
    assert "What changed: assignment › max_iter." in cli("adopt", folder)
    assert [path.read_bytes() for path in sorted(folder.glob("*backup*"))] == [original, edited]


def test_ctrl_c_saves_nothing(two_classes, caplog):
    def interrupt(record):
        if "held out" in record.getMessage():
            raise KeyboardInterrupt
        return True

    (folder, counts, _), logger = two_classes, logging.getLogger("aeq_cmm")
    before = stored(folder)
    logger.addFilter(interrupt)
    try:
        with caplog.at_level(logging.INFO, "aeq_cmm"), pytest.raises(KeyboardInterrupt):
            aeq_cmm.calibrate(folder, counts, "demand")
    finally:
        logger.removeFilter(interrupt)
    assert stored(folder) == before
    with pytest.raises(InputError, match="calibrated"):
        aeq_cmm.load_result(folder, "calibrated")


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({"algorithm": "bfw"}, {}, "no spread and no gradients"),
        ({}, {"fit": "sprad"}, "spread"),
        ({}, {"name": "aeq_cmm"}, "which is an input"),
        ({}, {}, "5 sites or more"),
    ],
)
def test_what_cannot_be_calibrated_is_refused(sioux, change, arguments, message):
    with editing(sioux) as (config, _):
        config["assignment"] |= change | {"save_routes": False}
    with pytest.raises(InputError, match=message):
        aeq_cmm.calibrate(sioux, pd.DataFrame({"link_id": [1, 2], "count": [5, 6]}), **arguments)


def test_turning_counts_fit_as_counts_on_the_links_that_they_lead_into(trunk):
    """On one road, all who enter a link come by the same turn."""
    folder, counts = trunk
    inner = counts.link_id.between(2, 6)
    turns = counts[inner].assign(from_link=counts.link_id - 1).rename(columns={"link_id": "to_link"})
    by_links, by_turns = (
        aeq_cmm.calibrate(folder, table, "demand", loosen=np.inf, overwrite=True).rmse_percent
        for table in (counts, pd.concat([counts[~inner], turns]))
    )
    assert by_turns["before"] == pytest.approx(by_links["before"])
    assert by_turns["fitted"] == pytest.approx(by_links["fitted"], abs=0.3)
    assert by_turns["fitted"] < 0.2 * by_turns["before"]
    saved = aeq_cmm.validate(folder, "calibrated", pd.concat([counts[~inner], turns])).turns
    assert saved.modelled.tolist() == pytest.approx([counts["count"][:6].mean()] * 5, rel=0.02)


def test_a_counted_turn_that_the_model_bans_is_named(sioux):
    """Row 6 is a U-turn."""
    turns = pd.DataFrame([(10, 11, 14), (1, 3, 4), (3, 4, 5), (4, 5, 6), (5, 6, 8), (1, 2, 1)], columns=[*"ABC"])
    with editing(sioux) as (config, _):
        config["routes"] = {"method": "k-shortest", "k": 2}
    assert "bans the counted turn in row 6," in aeq_cmm.calibrate(sioux, turns.assign(count=2000)).summary()


def test_a_result_that_fits_worse_than_the_start_is_not_adopted(trunk, monkeypatch):
    """A fit that doubles the trips stands in for one that the last run's own routes spoil."""
    module = sys.modules[aeq_cmm.calibrate.__module__]
    fit_demand = module.fit_demand

    def spoilt(*arguments):
        fit = fit_demand(*arguments)
        return fit._replace(demand=[2 * trips for trips in fit.demand])

    monkeypatch.setattr(module, "fit_demand", spoilt)
    with pytest.raises(InputError, match=r"(?s)not adopted.*fits worse"):
        aeq_cmm.calibrate(*trunk, "demand", loosen=0.5, adopt=True)
    assert not list(trunk[0].glob("*backup*"))


def test_demand_is_fitted_over_all_routes(sioux):
    with editing(sioux) as (config, _):
        config["assignment"]["algorithm"] = "mnp-sue"
        config["routes"] = {"method": "all", "precision": 0.02}
    counts = counts_of(aeq_cmm.run(sioux))
    counts["count"] *= 1.04
    aeq_cmm.calibrate(sioux, counts, "demand", loosen=np.inf, name="fitted")
    fitted = aeq_cmm.load_result(sioux, "fitted").links.groupby("link_id").flow.sum()
    assert np.abs(fitted / counts.set_index("link_id")["count"] - 1).mean() < 0.01
