"""A made-up shop whose users take known paths."""

import numpy as np
import pandas as pd

from vcapp import _checks
from vcapp._typing import Seed

#: Each page's median size in bytes, the median seconds spent on it, and where users go next.
_PAGES: dict[str, tuple[float, float, dict[str | None, float]]] = {
    "/": (30e3, 4, {"/search": 0.5, "/item/{id}": 0.3, None: 0.2}),
    "/login": (2e3, 8, {"/search": 0.7, "/item/{id}": 0.3}),
    "/search": (12e3, 6, {"/item/{id}": 0.75, "/search": 0.15, None: 0.1}),
    "/item/{id}": (60e3, 20, {"/item/{id}": 0.3, "/search": 0.35, "/cart": 0.2, None: 0.15}),
    "/cart": (5e3, 10, {"/search": 0.4, "/pay": 0.45, None: 0.15}),
    "/pay": (1e3, 40, {"/thanks": 1.0}),
    "/thanks": (3e3, 1, {None: 1.0}),
}
_REGULARS = 0.25


def demo_shop(users: int = 2000, rng: Seed = 0) -> pd.DataFrame:
    """Make a synthetic log of a web shop with user sessions, for examples.

    A new user arrives every two seconds on average. A quarter of the users are regulars, who log
    in, click three times as fast, and stay longer.

    Parameters
    ----------
    users : int, default 2000
        The number of users, each of whom has one session.
    rng : int or numpy.random.Generator, default 0
        The seed or random generator.

    Returns
    -------
    DataFrame
        The columns ``time`` (seconds), ``user``, ``path`` and ``bytes``.

    Examples
    --------
    >>> from vcapp.sessions import demo_shop
    >>> demo_shop(10)["user"].nunique()
    10
    """
    random, rows = _checks.generator(rng), []
    starts = np.cumsum(random.exponential(2, _checks.whole_number(users, "users", least=1)))
    for user, time in enumerate(starts):
        regular = random.random() < _REGULARS
        page: str | None = "/login" if regular else "/"
        while page:
            size, stay, following = _PAGES[page]
            rows.append((time, f"user{user}", page, round(size * random.lognormal(0, 0.3))))
            time += stay * random.lognormal(0, 0.7) / (3 if regular else 1)
            odds = np.cumsum([p / (5 if regular and not to else 1) for to, p in following.items()])
            page = list(following)[odds.searchsorted(random.random() * odds[-1])]
    log = pd.DataFrame(rows, columns=["time", "user", "path", "bytes"])
    return log.sort_values("time", ignore_index=True)
