"""The stages of a cooling."""

import numpy as np
import pytest

from mwsdsp.search.cooling_schedule import (
    draw_log_uniform,
    interpolate_geometrically,
    interpolate_linearly,
    plan_cooling,
)


def test_each_stage_begins_where_the_last_ended_and_the_last_may_be_short():
    assert list(plan_cooling(interpolate_linearly, 8, 0, 8, 3)) == [(3, 8, 5), (3, 5, 2), (2, 2, 0)]


def test_a_geometric_fall_keeps_its_ratio():
    assert np.allclose(
        list(plan_cooling(interpolate_geometrically, 8, 1, 6, 2)), [(2, 8, 4), (2, 4, 2), (2, 2, 1)]
    )


def test_held_heats_include_the_first_and_the_last():
    assert list(plan_cooling(interpolate_linearly, 8, 2, 6, 2, is_held=True)) == [
        (2, 8, 8),
        (2, 5, 5),
        (2, 2, 2),
    ]
    assert list(plan_cooling(interpolate_linearly, 8, 2, 2, 2, is_held=True)) == [(2, 8, 8)]


@pytest.mark.parametrize("is_held", [False, True])
def test_no_steps_make_no_stage(is_held):
    assert list(plan_cooling(interpolate_linearly, 8, 2, 0, 2, is_held)) == []


def test_each_order_of_magnitude_is_drawn_as_often():
    rng = np.random.default_rng(0)
    counts, _ = np.histogram([draw_log_uniform(rng, (1, 1000)) for _ in range(3000)], [1, 10, 100, 1000])
    assert counts.sum() == 3000 and counts.min() > 900
