import numpy as np
import pytest
from scipy.spatial import KDTree

BASE = {"feeder": {"kind": "services", "buses": 60, "seed": 2}, "time__days": 1, "meters__buses": "customers"}


@pytest.fixture
def planted(observed):
    def plant(seed=301, **keys):
        seen = observed(**BASE, seed=seed, records={"transformer_percent": 10, "coordinates": True} | keys)
        wrong = {bus for kind, bus in seen.key.planted if kind == "transformer"}
        return seen, {bus: seen.readings.records.meters[name] for name, bus in seen.key.bus_of.items()}, wrong

    return plant


def test_each_seed_draws_its_own_share_of_errors(planted):
    shares = [len(wrong) / len(on) for _, on, wrong in (planted(seed, share_factor=[0.2, 4]) for seed in range(4))]
    assert 0.015 < min(shares) < max(shares) / 2 < 0.205


@pytest.mark.parametrize("percent", [0, 100])
def test_a_wrong_transformer_is_on_the_phase_that_is_asked_for(planted, percent):
    seen, records, wrong = planted(other_phase_percent=percent)
    phases = {bus: set(own.values()) for bus, own in seen.key.phases.items()}
    serves = {record.transformer: phases[bus] for bus, record in records.items() if bus not in wrong}
    same = [phases[bus] <= serves[records[bus].transformer] for bus in wrong if records[bus].transformer in serves]
    assert len(same) > 20 and 100 * np.mean(same) == 100 - percent


def test_wrong_transformers_may_lie_further_off(planted):
    def reach(**keys):
        _, records, wrong = planted(**keys)
        return np.median([np.hypot(*np.subtract(*records[bus][3:5])) for bus in wrong])

    assert reach(nearby_transformers=30) > 2 * reach(nearby_transformers=1)


def test_homes_lie_as_asked(planted):
    def distances(**keys):
        places = np.array([record[3:5] for record in planted(transformer_percent=0, **keys)[1].values()])
        poles = np.unique(places[:, 1], axis=0)
        return np.linalg.norm(places[:, 0] - places[:, 1], axis=1) / np.median(KDTree(poles).query(poles, 2)[0][:, 1])

    assert np.median(distances(home_distance=2)) == pytest.approx(2, rel=0.15)
    street = distances(home_layout="street", home_distance=1)
    assert 0.25 <= street.min() < 0.3 and 1.9 < street.max() <= np.hypot(2, 0.25)
    assert np.mean(distances(misplaced_percent=20) != distances()) == pytest.approx(0.2, abs=0.01)
