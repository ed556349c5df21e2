"""A stand-in for the assemble-to-order simulator of Hong and Nelson (2006). Its data are synthetic.

Eight items are made to stock, and five products are assembled from them as orders come. An order is
lost if one of its key items is out. The inputs are the stock levels, and the output is the profit.
"""

import numba
import numpy as np

MAKING = np.array([0.15, 0.4, 0.25, 0.15, 0.25, 0.08, 0.13, 0.4])  # the mean time for each item
ORDERS = np.array([3.6, 3.0, 2.4, 1.8, 1.2])  # of each product, in a unit of time
# fmt: off
NEEDS = np.array([
    [1, 0, 0, 1, 0, 1, 1, 0],
    [1, 0, 0, 0, 1, 1, 1, 0],
    [0, 1, 0, 1, 0, 1, 0, 0],
    [0, 0, 1, 1, 0, 1, 0, 1],
    [0, 0, 1, 0, 1, 1, 1, 0],
])
# fmt: on
KEY, HOLDING, WARM, END = 6, 2.0, 20.0, 70.0


@numba.njit(cache=True)
def profits(units, seed):
    """One run for each row of the unit cube, which spans stock levels of 1 to 20."""
    np.random.seed(seed)
    found = np.zeros(len(units))
    for row in range(len(units)):
        level = np.minimum(1 + np.floor(20 * units[row]), 20)
        stock, ready, now = level.copy(), np.full(8, np.inf), 0.0
        while now < END:
            wait = np.random.exponential(1 / ORDERS.sum())
            found[row] -= HOLDING * stock.sum() * wait * (now > WARM)
            now += wait
            for item in range(8):
                while ready[item] <= now:
                    stock[item] += 1
                    making = MAKING[item] * np.random.gamma(50, 1 / 50)
                    ready[item] += making if stock[item] < level[item] else np.inf
            needs = NEEDS[np.searchsorted(ORDERS.cumsum(), ORDERS.sum() * np.random.random())]
            if (stock[:KEY] < needs[:KEY]).any():
                continue
            for item in np.flatnonzero(needs * stock):
                stock[item] -= 1
                found[row] += (item + 1) * (now > WARM)
                if ready[item] == np.inf:
                    ready[item] = now + MAKING[item] * np.random.gamma(50, 1 / 50)
    return found / (END - WARM)
