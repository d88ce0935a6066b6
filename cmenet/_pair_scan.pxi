# Python's view of the findings' scan. It is part of _core.pyx, which chooses the back end.

from libc.string cimport memcpy


cdef extern from "_kernels/kernels.h" nogil:
    enum:
        RUN_COLUMNS
        LINE_BYTES
        GROUP_ROWS
        PIECE_ROWS
        LIST_BATCH
        MOST_STAGES
        PACKING_WORDS
        N_SITE_FACTS


RUN_WIDTH, LIST_PADDING = RUN_COLUMNS, 2 * LIST_BATCH


cdef list in_parts(rows, most):
    return np.array_split(rows, (len(rows) + most - 1) // most) if len(rows) else []


cdef packing_room(int64_t n_sites, int64_t words):
    return aligned_words(2 * (2 * n_sites * words + 1)).view(np.uint64)


cdef class RowGroups:
    """Rows in groups that share one value. `levels` gives each row its place in `values`, or -1.

    A scan in stages has a row of `values` for each, and `floors` for all but the last. A stage takes
    the first levels, as far as its values are not NaN. They are centred on its rows.
    pair_tests.h says how a small cell is spared.
    """

    cdef row_groups groups
    cdef const uint64_t[:, ::1] masks
    cdef int32_t[:, ::1] places
    cdef int64_t[::1] starts, first_piece, first_word
    cdef float[:, ::1] values
    cdef uint8_t[::1] stages
    cdef Listed everyone
    cdef readonly object mask  # the rows of the first stage
    cdef readonly int64_t n_pieces, n_lines, later_words  # the last in a site's packed cut

    def __init__(self, levels, values, bint spares_small_cells=False, floors=()):
        members, of_groups, values = [], [], np.atleast_2d(values)
        require(len(values) == len(floors) + 1 <= MOST_STAGES)
        for level, value in enumerate(values.T):
            parts = in_parts(np.flatnonzero(levels == level), GROUP_ROWS)
            members += parts
            of_groups += [value] * len(parts)
        require(len(members) > 0)
        self.set_stages(np.transpose(of_groups), np.array(list(map(len, members))), floors)
        self.set_places(members, (len(levels) + 63) // 64)
        self.groups.spares_small_cells = spares_small_cells
        everyone = np.bitwise_or(self.masks[0], self.masks[1])[None]
        self.everyone = Listed(self, everyone, None, np.zeros((1, N_SITE_FACTS), np.int32), 0)

    cdef int set_stages(self, values, sizes, floors) except -1:
        self.values = centred = np.zeros(values.shape, np.float32)
        self.stages = np.zeros(len(values) * sizeof(scan_stage), np.uint8)
        cdef scan_stage *stages = <scan_stage *>&self.stages[0]
        cdef int64_t s, count = 0
        for s, floor in enumerate([*floors, 0]):
            before, count = count, np.isfinite(values[s]).sum()
            own, rows = values[s, :count], sizes[:count]
            require(max(before, 1) <= count and np.isfinite(own).all())
            centred[s, :count] = own - rows @ own / rows.sum()
            stages[s].n_groups, stages[s].values, stages[s].floor = count, &self.values[s, 0], floor
            stages[s].totals = [rows.sum(), 0, sizes @ centred[s].astype(float) ** 2]
        self.groups.stages, self.groups.n_stages, self.groups.n_groups = stages, len(values), count
        return require(count == len(sizes))

    cdef int set_places(self, list members, int64_t n_words) except -1:
        cdef int64_t n_first = self.groups.stages[0].n_groups
        places, flags = np.zeros((2, 64 * n_words), np.int32), np.zeros((2, 64 * n_words), bool)
        pieces, counts = [], np.zeros(len(members) + 1, np.int64)
        for g, rows in enumerate(members):
            places[0, rows], flags[int(g >= n_first), rows] = g, True
            pieces += np.split(rows, range(PIECE_ROWS, len(rows), PIECE_ROWS)) if g < n_first else []
            counts[g + 1] = len(pieces)
        self.starts = np.cumsum([0] + [len(rows) + 1 for rows in pieces])
        for piece, rows in enumerate(pieces):
            places[1, rows] = self.starts[piece] + np.arange(len(rows))
        self.first_word = np.cumsum([0] + [(len(rows) + 511) // 512 * 8 for rows in members])
        self.masks = masks = np.packbits(flags, axis=1, bitorder="little").view(np.uint64)
        self.places, self.first_piece, self.mask = places, counts, masks[0]
        self.n_pieces, self.n_lines = len(pieces), self.starts[len(pieces)]
        self.later_words = self.first_word[len(members)] - self.first_word[n_first]
        self.groups.n_words, self.groups.n_pieces = n_words, self.n_pieces
        self.groups.first_rows, self.groups.later_rows = &self.masks[0, 0], &self.masks[1, 0]
        self.groups.group_of, self.groups.lines = &self.places[0, 0], &self.places[1, 0]
        self.groups.starts, self.groups.first_piece = &self.starts[0], &self.first_piece[0]
        self.groups.first_word = &self.first_word[0]
        return 0

    cdef int pack(self, const uint64_t[:, ::1] wide, const uint64_t[:, ::1] narrow, bint with_first,
                  uint64_t *packed) except -1:
        cdef uint32_t[::1] scratch = aligned_words(2 * PACKING_WORDS * self.groups.n_groups)
        cdef const uint64_t *inner = NULL
        if narrow is not None:
            inner = &narrow[0, 0]
        with nogil:
            kernels.pack_sites(&self.groups, &wide[0, 0], inner, wide.shape[0], with_first,
                               <uint64_t *>&scratch[0], packed)
        return 0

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
    cdef int64_t n_pieces, later_words
    cdef readonly int64_t first, count

    def __init__(self, RowGroups groups not None, const uint64_t[:, ::1] wide not None,
                 const uint64_t[:, ::1] narrow, const int32_t[:, ::1] facts not None, int64_t first):
        groups.check(wide, narrow, facts)
        cdef int64_t j, count = wide.shape[0], n_pieces = groups.n_pieces
        cdef int64_t n_groups = groups.groups.n_groups, width = groups.first_word[n_groups]
        held = Columns(wide, groups.mask, 64 * wide.shape[1]).counts(np.arange(count, dtype=np.int64))
        n_entries = held[:, 0].sum() + count * n_pieces * LIST_PADDING
        cdef uint16_t[::1] rows = np.empty(n_entries, np.uint16)
        cdef uint16_t[:, ::1] lengths = np.empty((count, 2 * n_pieces), np.uint16)
        cdef int32_t[:, ::1] sizes = np.empty((count, 2 * n_groups), np.int32)
        cdef int64_t[::1] starts = np.zeros(count + 1, np.int64)
        cdef uint64_t[::1] later = packing_room(count, groups.later_words)
        cdef uint64_t[:, :, ::1] packed = np.empty((min(count, 32), 2, width), np.uint64)
        cdef int64_t start, cut, words = groups.later_words
        for start in range(0, count, 32):
            groups.pack(wide[start:start + 32], None if narrow is None else narrow[start:start + 32], True,
                        &packed[0, 0, 0])
            with nogil:
                for j in range(start, min(start + 32, count)):
                    for cut in range(width):  # or the list could outgrow its room
                        packed[j - start, 1, cut] &= packed[j - start, 0, cut]
                    starts[j + 1] = starts[j] + kernels.list_site(
                        &groups.groups, &packed[j - start, 0, 0], &lengths[j, 0], &sizes[j, 0],
                        &rows[starts[j]])
                    for cut in range(2):
                        memcpy(&later[(2 * j + cut) * words], &packed[j - start, cut, 0] + width - words,
                               8 * words)
        self.arrays, self.first, self.count = (rows, lengths, starts, later, sizes, facts), first, count
        self.n_pieces, self.later_words = n_pieces, words
        self.sites = listed_sites(&rows[0], &lengths[0, 0], &starts[0], &later[0], &sizes[0, 0],
                                  &facts[0, 0], first)


cdef class Run:
    """The memory in which one thread turns a run of sites, and tests them with listed ones."""

    cdef turned_run run
    cdef RowGroups groups
    cdef uint32_t[::1] lines, memory, margins
    cdef uint64_t[::1] packed
    cdef const int32_t[:, ::1] facts

    def __init__(self, RowGroups groups not None):
        self.groups, self.lines = groups, aligned_words(groups.n_lines * LINE_BYTES // 4)
        self.memory = aligned_words(kernels.run_bytes(&groups.groups) // 4)
        self.margins = aligned_words(groups.groups.n_stages * sizeof(run_margins) // 4)
        self.packed = packing_room(RUN_COLUMNS, groups.later_words)
        self.run.lines, self.run.packed = &self.lines[0], &self.packed[0]
        self.run.margins = <run_margins *>&self.margins[0]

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
        self.groups.pack(wide, narrow, False, &self.packed[0])
        with nogil:
            kernels.turn_columns(&self.groups.groups, columns, &self.lines[0])
            kernels.scan_run(&self.groups.groups, &self.run, &self.groups.everyone.sites, 1, 0, NULL,
                             &self.memory[0])

    def scan(self, Listed listed not None, double floor, Shortlist shortlist not None):
        """Offers the pairs of a listed site and a later one of the run, if their |z| is over `floor`."""
        cdef int64_t end = min(listed.count, self.run.first + self.run.count - 1 - listed.first)
        require(listed.n_pieces == self.groups.n_pieces and shortlist.best.min_count > 0)
        require(listed.later_words == self.groups.later_words)
        with nogil:
            kernels.scan_run(&self.groups.groups, &self.run, &listed.sites, end, floor,
                             &shortlist.best, &self.memory[0])
