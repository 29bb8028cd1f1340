"""The variables in which a trace keeps its reuse. They are known by their names."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from vcapp._typing import Ints
from vcapp.reuse.stack import Sharing, sharing_of

#: The fields of `Sharing`, in tokens, so that they hold for any size of block.
PREFIX_VARIABLES = ("shared_tokens", "reuse_distance", "hot_tokens", "hot_distance")
#: The tokens in a block of Mooncake's traces.
BLOCK_SIZE = 512
#: What follows a key's name in that of its variable.
KEY_SUFFIX = "_reuse_distance"
#: The usual names of a prompt's length, in lower case with no punctuation.
PROMPT_NAMES = (
    "inputlength numprefilltokens contexttokens prompttokens inputtokens requesttokens "
    "prefilltokens promptlength promptlen inputlen tokensin usageprompttokens usageinputtokens "
    "isl prompt input"
)


def has_prefixes(names: Iterable[str]) -> bool:
    """Whether these variables say how requests share prefixes."""
    return {*PREFIX_VARIABLES[:2]} <= {*names}


def is_about_reuse(name: str) -> bool:
    """Whether a trace has this variable only if it is read with ``prefixes`` or ``keys``."""
    return name in PREFIX_VARIABLES or bool(key_names([name]))


def prompt_variable(names: Iterable[str]) -> str | None:
    """The one that holds the prompts' lengths, going by its name."""
    bare = {re.sub(r"[\W_]", "", name).lower(): name for name in names}
    return next((bare[usual] for usual in PROMPT_NAMES.split() if usual in bare), None)


def key_names(names: Iterable[object]) -> list[str]:
    """The keys whose reuse distances are among these variables."""
    return [n.removesuffix(KEY_SUFFIX) for n in map(str, names) if n[1:].endswith(KEY_SUFFIX)]


def prefix_variables(sharing: Sharing, block_size: int) -> dict[str, Ints]:
    """The variables that are not always 0."""
    pairs = zip(PREFIX_VARIABLES, sharing, strict=True)
    return {name: blocks * block_size for name, blocks in pairs if blocks.any()}


def prefix_sharing(columns: Mapping[str, np.ndarray], block_size: int | np.ndarray) -> Sharing:
    """The same back in blocks, which may be of another size."""
    none = np.zeros(len(columns[PREFIX_VARIABLES[0]]))
    return Sharing(*(columns.get(name, none) / block_size for name in PREFIX_VARIABLES))


def key_distances(keys: np.ndarray | pd.Series) -> Ints:
    """The reuse distance of each key, or 0 at its first use. A missing key counts as one key."""
    codes = pd.factorize(keys, use_na_sentinel=False)[0].astype(np.int64)
    return sharing_of(codes, np.ones(len(codes), np.int64)).distance
