import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from wrfbc.core.calendars import DAY, HOUR
from wrfbc.correction import kernels
from wrfbc.correction.cycle import Cycle

LENGTHS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
years = st.sampled_from([LENGTHS, [31, 29, *LENGTHS[2:]], [30] * 12]).map(
    lambda days: tuple(DAY * np.cumsum([0, *days]))
)
samplings = st.sampled_from([(6 * HOUR, 0), (6 * HOUR, 3 * HOUR), (3 * HOUR, 0), (DAY, DAY // 2)])
means = arrays(np.float64, 12, elements=st.floats(-30, 30))
ALL = tuple(range(1, 13))


def curve(cycle, monthly, times):
    nodes = cycle.nodes_from_means @ monthly
    return np.array([(1 - share) * nodes[a] + share * nodes[b] for a, b, share in map(cycle.position, times)])


def samples(cycle, month):
    return range(cycle.edges[month - 1] + cycle.phase, cycle.edges[month], cycle.step)


@given(years, samplings, means, st.sets(st.integers(1, 12), min_size=1) | st.just(ALL))
def test_a_conserving_cycle_keeps_each_months_mean(edges, sampling, monthly, months):
    cycle = Cycle(edges, tuple(sorted(months)), *sampling)
    monthly = monthly[: len(months)]
    got = [curve(cycle, monthly, samples(cycle, month)).mean() for month in cycle.months]
    np.testing.assert_allclose(got, monthly, atol=1e-9)


@given(years, means)
def test_a_linear_cycle_joins_the_mid_months(edges, monthly):
    times = np.arange(0, edges[-1], 31 * HOUR)
    middles = (np.array(edges[:-1]) + edges[1:]) / 2
    expected = np.interp(times, middles, monthly, period=edges[-1])
    np.testing.assert_allclose(
        curve(Cycle(edges, ALL, 6 * HOUR, conserving=False), monthly, times), expected, atol=1e-9
    )


@given(years, means)
def test_the_swing_is_the_curves_variance_within_each_month(edges, monthly):
    cycle = Cycle(edges, ALL, DAY, DAY // 2)
    expected = [curve(cycle, monthly, samples(cycle, month)).var() for month in ALL]
    np.testing.assert_allclose(((cycle.seasonal_variance_matrices @ monthly) ** 2).sum(axis=1), expected, atol=1e-8)


@given(arrays(np.float32, (5, 37), elements=st.floats(-500, 500, width=32)), st.floats(0, 1, width=32))
def test_kernels_do_their_arithmetic(rows, share):
    exact, share = rows.astype(np.float64), np.float32(share)
    total, squares = np.zeros((2, 37))
    for steps in (rows[:3], rows[3:]):
        kernels.accumulate(steps, total, squares)
    np.testing.assert_allclose([total, squares], [exact.sum(0), (exact**2).sum(0)], rtol=1e-12, atol=1e-9)

    values = rows[0].copy()
    kernels.shift(values, rows[1], rows[2], share)
    np.testing.assert_allclose(values, exact[0] + (1 - share) * exact[1] + share * exact[2], atol=1e-3)

    values = rows[0].copy()
    count, _ = kernels.clip(values, np.float32(0), np.float32(100))
    assert count == ((rows[0] < 0) | (rows[0] > 100)).sum()
    np.testing.assert_array_equal(values, rows[0].clip(0, 100))
