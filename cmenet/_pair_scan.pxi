# Python's view of the findings' scan. It is part of _core.pyx, which chooses the back end.

cdef extern from "_kernels/kernels.h" nogil:
    enum:
        RUN_COLUMNS
        LINE_BYTES
        GROUP_ROWS
        PIECE_ROWS
        LIST_BATCH
        N_SITE_FACTS


RUN_WIDTH, LIST_PADDING = RUN_COLUMNS, 2 * LIST_BATCH


cdef list in_parts(rows, most):
    return np.array_split(rows, (len(rows) + most - 1) // most) if len(rows) else []


cdef class RowGroups:
    """Rows in groups that share one value. `levels` gives each row its place in `values`, or -1.

    The values are centred on those rows. pair_tests.h says how a small cell is spared.
    """

    cdef row_groups groups
    cdef const uint64_t[::1] words
    cdef int32_t[::1] slots
    cdef int64_t[::1] starts, first_piece
    cdef float[::1] values
    cdef Listed everyone
    cdef readonly object mask
    cdef readonly int64_t n_pieces, n_lines

    def __init__(self, levels, values, bint spares_small_cells=False):
        members, of_groups = [], []
        for level, value in enumerate(values):
            parts = in_parts(np.flatnonzero(levels == level), GROUP_ROWS)
            members += parts
            of_groups += [value] * len(parts)
        require(len(members) > 0)
        pieces = [in_parts(rows, PIECE_ROWS) for rows in members]
        self.first_piece = np.cumsum([0, *map(len, pieces)])
        pieces, slots = sum(pieces, []), np.full((len(levels) + 63) // 64 * 64, -1, np.int32)
        for piece, rows in enumerate(pieces):
            slots[rows] = piece * PIECE_ROWS + np.arange(len(rows))
        sizes = np.array(list(map(len, members)))
        centred = (of_groups - sizes @ np.array(of_groups) / sizes.sum()).astype(np.float32)
        self.words = self.mask = np.packbits(slots >= 0, bitorder="little").view(np.uint64)
        self.slots, self.values = slots, centred
        self.starts = np.cumsum([0] + [len(rows) + 1 for rows in pieces])
        self.n_pieces, self.n_lines = len(pieces), self.starts[len(pieces)]
        self.groups.n_words, self.groups.n_groups = len(self.mask), len(sizes)
        self.groups.n_pieces, self.groups.first_piece = self.n_pieces, &self.first_piece[0]
        self.groups.mask, self.groups.slots = &self.words[0], &self.slots[0]
        self.groups.starts, self.groups.values = &self.starts[0], &self.values[0]
        self.groups.totals = [sizes.sum(), 0, sizes @ centred.astype(float) ** 2]
        self.groups.spares_small_cells = spares_small_cells
        self.everyone = Listed(self, self.mask[None], None, np.zeros((1, N_SITE_FACTS), np.int32), 0)

    cdef int check(self, const uint64_t[:, ::1] wide, const uint64_t[:, ::1] narrow,
                   const int32_t[:, ::1] facts) except -1:
        require(wide.shape[0] == facts.shape[0] > 0 and facts.shape[1] == N_SITE_FACTS)
        require(wide.shape[1] == self.groups.n_words)
        return require(narrow is None or (narrow.shape[0], narrow.shape[1]) == (wide.shape[0], wide.shape[1]))


cdef class Listed:
    """Sites as lists of their rows, from the place `first` in the scan on.

    `narrow` may be None, and else lies within `wide`. A row of `facts` has a site's number of
    codings, 1 or 3; whether it may be a parent, and a condition; and its region.
    """

    cdef listed_sites sites
    cdef object arrays
    cdef int64_t n_pieces
    cdef readonly int64_t first, count

    def __init__(self, RowGroups groups not None, const uint64_t[:, ::1] wide not None,
                 const uint64_t[:, ::1] narrow, const int32_t[:, ::1] facts not None, int64_t first):
        groups.check(wide, narrow, facts)
        cdef int64_t j, count = wide.shape[0], n_pieces = groups.n_pieces
        either = wide if narrow is None else np.bitwise_or(wide, narrow)
        held = Columns(either, groups.mask, 64 * wide.shape[1]).counts(np.arange(count, dtype=np.int64))
        n_entries = held[:, 0].sum() + count * n_pieces * LIST_PADDING
        cdef uint16_t[::1] rows = np.empty(n_entries, np.uint16)
        cdef uint16_t[:, ::1] lengths = np.empty((count, 2 * n_pieces), np.uint16)
        cdef uint16_t[::1] scratch = np.empty(groups.n_lines, np.uint16)
        cdef int64_t[::1] starts = np.zeros(count + 1, np.int64), ends = np.empty(n_pieces, np.int64)
        cdef bint has_narrow = narrow is not None
        with nogil:
            for j in range(count):
                starts[j + 1] = starts[j] + kernels.list_site(
                    &groups.groups, &wide[j, 0], &narrow[j, 0] if has_narrow else NULL, &scratch[0],
                    &ends[0], &lengths[j, 0], &rows[starts[j]])
        self.arrays, self.first, self.count = (rows, lengths, starts, facts), first, count
        self.n_pieces = n_pieces
        self.sites = listed_sites(&rows[0], &lengths[0, 0], &starts[0], &facts[0, 0], first)


cdef class Run:
    """The memory in which one thread turns a run of sites, and tests them with listed ones."""

    cdef turned_run run
    cdef RowGroups groups
    cdef uint32_t[::1] lines, memory, margins
    cdef const int32_t[:, ::1] facts

    def __init__(self, RowGroups groups not None):
        self.groups, self.lines = groups, aligned_words(groups.n_lines * LINE_BYTES // 4)
        self.memory = aligned_words(kernels.run_bytes(&groups.groups) // 4)
        self.margins = aligned_words(sizeof(column_totals) // 4)
        self.run.lines, self.run.margins = &self.lines[0], <column_totals *>&self.margins[0]

    def turn(self, const uint64_t[:, ::1] wide not None, const uint64_t[:, ::1] narrow,
             const int32_t[:, ::1] facts not None, int64_t first):
        """As for `Listed`. It takes RUN_WIDTH sites, or half as many with narrow cuts."""
        cdef const uint64_t *columns[RUN_COLUMNS]
        cdef int64_t k, count = wide.shape[0]
        self.groups.check(wide, narrow, facts)
        require(count * (1 if narrow is None else 2) <= RUN_COLUMNS)
        for k in range(RUN_COLUMNS):
            columns[k] = &wide[k, 0] if k < count else NULL
        for k in range(0 if narrow is None else count):
            columns[RUN_COLUMNS // 2 + k] = &narrow[k, 0]
        self.facts, self.run.facts = facts, &facts[0, 0]
        self.run.first, self.run.count, self.run.has_narrow = first, count, narrow is not None
        with nogil:
            kernels.turn_columns(&self.groups.groups, columns, &self.lines[0])
            kernels.scan_run(&self.groups.groups, &self.run, &self.groups.everyone.sites, 1, 0, NULL,
                             &self.memory[0])

    def scan(self, Listed listed not None, double floor, Shortlist shortlist not None):
        """Offers the pairs of a listed site and a later one of the run, if their |z| is over `floor`."""
        cdef int64_t end = min(listed.count, self.run.first + self.run.count - 1 - listed.first)
        require(listed.n_pieces == self.groups.n_pieces and shortlist.best.min_count > 0)
        with nogil:
            kernels.scan_run(&self.groups.groups, &self.run, &listed.sites, end, floor,
                             &shortlist.best, &self.memory[0])
