import pytest

from mdpcheck import InputError, load, save, search, verify


def test_there_is_none_inside_the_papers_assumptions():
    found = search("paper", seed=1, trials=25)
    assert (found.tried, found.inconclusive, found.counterexample) == (25, 0, None)


@pytest.mark.parametrize(("family", "key", "seed"), [("phases", "phase", 2), ("order-cap", "order_cap", 0)])
def test_one_is_found_outside_them_and_shrunk(tmp_path, family, key, seed):
    found = search(family, seed=seed)
    save(found.first_found, tmp_path / "found.toml")
    save(found.counterexample.instance, tmp_path / "small.toml")
    assert (tmp_path / "small.toml").stat().st_size < (tmp_path / "found.toml").stat().st_size
    assert key in found.counterexample.instance.to_dict()
    assert verify(load(tmp_path / "small.toml")).verdict == "suboptimal"


def test_the_seed_decides_a_users_own_family(case1):
    def family(random):
        return case1.to_dict() | {"name": None, "b": random.randint(4, 99), "order_cost": 9, "demand": 1}

    first, again, other = (search(family, seed=seed).first_found for seed in (1, 1, 2))
    assert first == again != other


def test_an_unknown_family_is_refused():
    with pytest.raises(InputError, match="Did you mean phases"):
        search("phase")
