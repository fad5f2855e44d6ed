/* The loops over cells. source.py defines the sizes and fills in the four marked bodies.
 * Cells are taken in blocks, which stay in the first-level cache through all their stages. */

#define BLOCK 4 /* vectors */
typedef vec Row[BLOCK];

enum { EULER, EARLY, LATE, HEUN };

typedef struct {
    int64_t count;
    const int32_t *nodes;  /* where each cell is in the states' arrays; ascending */
    const double *nodal;   /* [NODAL][count] */
    const double *uniform;
    double *changes;       /* from an early stage to the late one, by block */
    const double *table;   /* [rows + 1][COLUMNS] */
    const uint8_t *is_rough; /* [rows + 1]: interpolation would be poor, or this is the end */
    int64_t rows;
    double lowest, rows_per_mv;
} Cells;

static __attribute__((noinline)) void columns(vec vm, const double *uniform, vec *c) {
    /* COLUMNS */
}

INLINE void stage(Row *y, const Row *nodal, int b, vec stimulus, const vec *c, vec *restrict d,
                  int late, const double *restrict uniform) {
    /* STAGE */
}

/* The columns at each of `count` voltages. */
void tabulate(int64_t count, const double *vm, const double *uniform, double *table) {
    vec c[COLUMNS + 1] = {0};
    for (int64_t first = 0; first < count; first += WIDTH) {
        vec lanes;
        EACH_LANE lanes[l] = vm[first + l < count ? first + l : first];
        columns(lanes, uniform, c);
        for (int l = 0; l < WIDTH && first + l < count; l++)
            for (int k = 0; k < COLUMNS; k++) table[(first + l) * COLUMNS + k] = c[k][l];
    }
}

INLINE void look_up(const Cells *cells, vec vm, vec *restrict c) {
    const vec place = (vm - cells->lowest) * cells->rows_per_mv;
    const mask inside = (mask)(place >= 0) & (mask)(place < (double)cells->rows);
    const vec rounded = choose(inside, place - 0.5, splat(cells->rows)) + ROUNDER;
    const vec fraction = place - (rounded - ROUNDER);
    const mask row = (mask)rounded & INT32_MAX;
    const double *below[WIDTH];
    int is_rough = 0;
    EACH_LANE {
        below[l] = cells->table + row[l] * COLUMNS;
        is_rough |= cells->is_rough[row[l]];
    }
    for (int k = 0; k < COLUMNS; k += WIDTH) {
        vec tile[WIDTH];
        EACH_LANE {
            const vec low = load(below[l] + k);
            tile[l] = low + fraction[l] * (load(below[l] + COLUMNS + k) - low);
        }
        transpose(tile);
        EACH_LANE c[k + l] = tile[l];
    }
    if (__builtin_expect(is_rough, 0)) {
        vec exact[COLUMNS + 1] = {0};
        mask wanted;
        columns(vm, cells->uniform, exact);
        EACH_LANE wanted[l] = -(int64_t)cells->is_rough[row[l]];
        for (int k = 0; k < COLUMNS; k++) c[k] = choose(wanted, exact[k], c[k]);
    }
}

/* The cells of a block. The last cell is repeated to fill the last vector. */
typedef struct {
    int vectors, is_contiguous;
    int32_t nodes[BLOCK * WIDTH];
} Block;

INLINE Block block_at(const Cells *cells, int64_t first, Row *nodal) {
    const int64_t left = cells->count - first;
    const int size = left < BLOCK * WIDTH ? left : BLOCK * WIDTH;
    const int32_t *nodes = cells->nodes + first;
    Block block;
    block.vectors = (size + WIDTH - 1) / WIDTH;
    block.is_contiguous = size == BLOCK * WIDTH && nodes[size - 1] - nodes[0] == size - 1;
    block.nodes[0] = nodes[0];
    if (!block.is_contiguous)
        for (int i = 0; i < BLOCK * WIDTH; i++) block.nodes[i] = nodes[i < size ? i : size - 1];
    for (int k = 0; k < NODAL; k++) {
        const double *values = cells->nodal + k * cells->count + first;
        for (int i = 0; i < BLOCK * WIDTH; i++)
            nodal[k][i / WIDTH][i % WIDTH] = values[i < size ? i : size - 1];
    }
    return block;
}

static void read_rows(const Block *block, int count, const double *const *arrays, Row *rows) {
    for (int k = 0; k < count; k++)
        if (block->is_contiguous) {
            const double *from = arrays[k] + block->nodes[0];
            UNROLLED for (int b = 0; b < BLOCK; b++) rows[k][b] = load(from + b * WIDTH);
        } else
            for (int b = 0; b < block->vectors; b++) {
                vec x;
                EACH_LANE x[l] = arrays[k][block->nodes[b * WIDTH + l]];
                rows[k][b] = x;
            }
}

/* Returns whether any value is not finite. */
static int write_rows(const Block *block, int count, double *const *arrays, const Row *rows) {
    vec check[BLOCK] = {0};
    for (int k = 0; k < count; k++)
        if (block->is_contiguous) {
            double *to = arrays[k] + block->nodes[0];
            UNROLLED for (int b = 0; b < BLOCK; b++) {
                memcpy(to + b * WIDTH, &rows[k][b], sizeof(vec));
                check[b] += 0 * rows[k][b];
            }
        } else
            for (int b = 0; b < block->vectors; b++) {
                EACH_LANE arrays[k][block->nodes[b * WIDTH + l]] = rows[k][b][l];
                check[0] += 0 * rows[k][b];
            }
    UNROLLED for (int b = 1; b < BLOCK; b++) check[0] += check[b];
    return any((mask)(check[0] != 0));
}

/* Takes `stages` stages: HEUN alternates early and late ones. `trace`, if given, receives the first
 * cell's vm after each. Returns whether any state is no longer finite. */
int advance(const Cells *cells, double *const *states, const double *stimulus, int method,
            int64_t stages, double *trace) {
    int failed = 0;
    for (int64_t first = 0; first < cells->count; first += BLOCK * WIDTH) {
        Row y[STATES], nodal[NODAL + 1], applied = {0};
        vec c[BLOCK][COLUMNS + 1], d[BLOCK][CHANGES];
        const Block block = block_at(cells, first, nodal);
        double *kept = cells->changes + first * CHANGES;
        read_rows(&block, STATES, (const double *const *)states, y);
        if (stimulus) read_rows(&block, 1, &stimulus, &applied);
        if (method == LATE)
            for (int b = 0; b < block.vectors; b++)
                for (int k = 0; k < CHANGES; k++) d[b][k] = load(kept + (b * CHANGES + k) * WIDTH);
        for (int64_t n = 0; n < stages; n++) {
            const int late = method == LATE || (method == HEUN && n % 2);
            for (int b = 0; COLUMNS && b < block.vectors; b++)
                look_up(cells, late ? y[0][b] + d[b][0] : y[0][b], c[b]);
            for (int b = 0; b < block.vectors; b++) {
                /* There are too many arrays for the processor to fetch ahead by itself. */
                if (n == 0 && first + 2 * BLOCK * WIDTH <= cells->count) {
                    const int32_t next = cells->nodes[first + (BLOCK + b + 1) * WIDTH - 1];
                    for (int k = 0; k < STATES; k++) __builtin_prefetch(states[k] + next, 1, 2);
                    for (int k = 0; (method == EARLY || method == LATE) && k < CHANGES; k++)
                        __builtin_prefetch(kept + ((BLOCK + b) * CHANGES + k) * WIDTH, 1, 2);
                }
                stage(y, nodal, b, applied[b], c[b], d[b], late, cells->uniform);
            }
            if (trace && first == 0) trace[n] = y[0][0][0];
        }
        if (method == EARLY)
            for (int b = 0; b < block.vectors; b++)
                for (int k = 0; k < CHANGES; k++)
                    memcpy(kept + (b * CHANGES + k) * WIDTH, &d[b][k], sizeof(vec));
        failed |= write_rows(&block, STATES, states, y);
    }
    return failed;
}

#if HAS_RATES
INLINE void rates_of(const Row *y, const Row *nodal, int b, const double *uniform, Row *out) {
    /* RATES */
}

INLINE void jacobian_of(const Row *y, const Row *nodal, int b, const double *uniform, Row *out) {
    /* JACOBIAN */
}

#define FOR_ALL_CELLS(name, size) \
    void name(const Cells *cells, const double *const *states, double *const *results) { \
        for (int64_t first = 0; first < cells->count; first += BLOCK * WIDTH) { \
            Row y[STATES], nodal[NODAL + 1], out[size]; \
            const Block block = block_at(cells, first, nodal); \
            read_rows(&block, STATES, states, y); \
            for (int b = 0; b < block.vectors; b++) name##_of(y, nodal, b, cells->uniform, out); \
            write_rows(&block, size, results, out); \
        } \
    }
FOR_ALL_CELLS(rates, STATES)
FOR_ALL_CELLS(jacobian, STATES * STATES)
#endif
