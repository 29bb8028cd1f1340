"""The places in an LRU stack's arrays. They stand apart so that reading a file needs no numba."""

#: The columns of the table of requests. A request holds its blocks from HELD up to LENGTH, and the
#: id of block i is ``pool[PLACE + i]``. HEIR is a later request that begins with its first HELD
#: blocks, and FORK the number of blocks that it shared itself.
LENGTH, HELD, PLACE, HEIR, FORK = range(5)
#: The counters: the requests in the table, the ids in the pool, the blocks held, and the next id.
REQUESTS, POOLED, DEPTH, FRESH = range(4)
#: Hits are counted for caches of 2 ** (level / PER_OCTAVE) blocks.
PER_OCTAVE = 4
LEVELS = 40 * PER_OCTAVE
