/* The `inverse` sampler's inner work, compiled.
 *
 * inverse.py defines the sampler in four steps, and binomial.py defines the quantile. Read those
 * first: the symbols here are theirs. inverse_numpy.py is this file's twin, and a seed must give
 * the same counts in both. So the expansion is worked out in the same order and precision as there,
 * and the compiler may not fuse a multiplication with an addition (see setup.py). The sums differ
 * in their rounding, which decides fewer than one quantile in 10^11.
 *
 * Patches are taken in blocks that fit the cache. A block's arrays are [outcome][patch], so the
 * outcomes of one fold lie side by side in memory, and so do their parents. A fold is drawn in
 * short stretches, or tiles, by loops without branches that the compiler turns into vector
 * instructions. The few numbers that need more work are marked there, and settled one by one
 * afterwards.
 */

#define PY_SSIZE_T_CLEAN
#define Py_LIMITED_API 0x030B0000 /* Python 3.11, whose stable ABI is the first with buffers */
#include <Python.h>

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* The loops below are compiled once for each set of instructions, by being inlined into each of the
 * `draw_with_...` functions. Only GCC and Clang on x86 can choose among those at run time. */
#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#define restrict __restrict /* Microsoft's compiler knows only this spelling by default */
#endif
#if defined(__GNUC__) && defined(__x86_64__)
#define HAS_X86_VERSIONS
#endif

#define BLOCK_PATCHES 256     /* at most, in a block */
#define BLOCK_OUTCOMES 65536  /* in all of a block's patches, unless one patch has more */
#define TILE 256              /* binomials in a tile, whose arrays stay in the first cache */

/* ---- Normal numbers: steps 2 and 3. See places.py and inverse_numpy.py. ---- */

#define NODE_STEP 0x3C6EF372FE94F82BULL
#define HEIGHT_STEP 0xA54FF53A5F1D36F1ULL
#define RADIUS_STEP 0x510E527FADE682D1ULL
#define ANGLE_STEP 0x9B05688C2B3E6C1FULL
#define LARGEST_NORMAL 9
#define N_BOXES 1024
#define BOX_AREA 0.00122697
#define PI 3.141592653589793

static double box_width[N_BOXES + 1];
static double box_floor[N_BOXES + 1];

static void build_ziggurat(void) {
    box_width[0] = LARGEST_NORMAL;
    box_floor[0] = 0;
    for (int i = 0; i < N_BOXES; i++) {
        box_floor[i + 1] = box_floor[i] + BOX_AREA / box_width[i];
        box_width[i + 1] = sqrt(-2 * log(fmin(box_floor[i + 1], 1)));
    }
}

/* SplitMix64's mixing function. */
INLINE uint64_t scramble(uint64_t bits) {
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL;
    return bits ^ (bits >> 31);
}

/* A uniform number from 0 to 1, which is never 0. */
static double uniform(uint64_t place) {
    return ((double)scramble(place) + 0.5) * 0x1p-64;
}

/* The normal number for a point w at the edge of its box, which may lie above the curve. */
static double settle_edge(uint64_t bits, double w) {
    uint64_t box = bits % N_BOXES;
    double height = box_floor[box] + uniform(bits + HEIGHT_STEP) * (BOX_AREA / box_width[box]);
    if (height < exp(w * w / -2)) {
        return w;
    }
    double radius = fmin(sqrt(-2 * log(uniform(bits + RADIUS_STEP))), LARGEST_NORMAL);
    return radius * cos(2 * PI * uniform(bits + ANGLE_STEP));
}

/* The first marked entry from `start` on, or `size`. Marks are rare, so memchr is quickest. */
INLINE int next_marked(const char *marks, int start, int size) {
    const char *mark = start < size ? memchr(marks + start, 1, (size_t)(size - start)) : NULL;
    return mark ? (int)(mark - marks) : size;
}

/* A standard normal number for each place of a tile. */
INLINE void make_normals(int size, const uint64_t *restrict places, double *restrict w) {
    char at_edge[TILE];
    for (int i = 0; i < size; i++) {
        uint64_t bits = scramble(places[i]);
        uint64_t box = bits % N_BOXES;
        w[i] = (double)(int64_t)bits * (box_width[box] * 0x1p-63);
        at_edge[i] = fabs(w[i]) >= box_width[box + 1];
    }
    for (int i = next_marked(at_edge, 0, size); i < size; i = next_marked(at_edge, i + 1, size)) {
        w[i] = settle_edge(scramble(places[i]), w[i]);
    }
}

/* ---- The binomial's quantile. The constants are explained in binomial.py. ---- */

#define LARGE_SHOTS 0x1p38
#define LEAST_DEVIATION 3e-9f
#define ADDED_DEVIATION 1e-4f
#define SINGLE_ROUNDING 3e-6
#define DOUBLE_ROUNDING 6e-16
#define SMALL_MEAN 200
#define NEGLIGIBLE_TERM 1e-16
#define LARGE_VARIANCE 1e5
#define WINDOW_DEVIATIONS 11

#define PHI_STEPS 128                           /* entries of the tables for each unit of w */
#define PHI_MIDDLE (LARGEST_NORMAL * PHI_STEPS) /* the entry of w = 0 */
#define FEW_SHOTS 4096 /* q^n by squaring is off by n roundings, which is 5e-13 at this n */

static double phi_table[2 * PHI_MIDDLE + 1];
static double density_table[2 * PHI_MIDDLE + 1];

static void build_phi_tables(void) {
    for (int i = 0; i <= 2 * PHI_MIDDLE; i++) {
        double x = (double)(i - PHI_MIDDLE) / PHI_STEPS;
        phi_table[i] = erfc(-x / sqrt(2)) / 2;
        density_table[i] = exp(x * x / -2) / sqrt(2 * PI);
    }
}

/* The normal distribution function, by Taylor's series about the tables' nearest x. As the step h
 * is at most 1/256, the first term left out is below 2e-17. erfc takes four times as long. */
INLINE double phi(double w) {
    int nearest = (int)(w * PHI_STEPS + (PHI_MIDDLE + 0.5));
    double x = (double)(nearest - PHI_MIDDLE) / PHI_STEPS;
    double h = w - x;
    double x2 = x * x;
    double series = ((x2 - 6) * x2 + 3) * (1.0 / 120);
    series = series * h + (3 - x2) * x * (1.0 / 24);
    series = series * h + (x2 - 1) * (1.0 / 6);
    series = series * h - x / 2;
    series = series * h + 1;
    return phi_table[nearest] + density_table[nearest] * series * h;
}

/* P(0) = q^n. With many shots, only log1p keeps the digits of a tiny p. */
INLINE double chance_of_none(int64_t n, double p, double q) {
    if (n >= FEW_SHOTS) {
        return exp((double)n * log1p(-p));
    }
    double power = 1;
    for (int64_t bit = 1; bit < FEW_SHOTS; bit *= 2) {
        double factors[2] = {1, q}; /* a branch here would be guessed wrong half the time */
        power *= factors[(n & bit) != 0];
        q = n >= 2 * bit ? q * q : q; /* a needless power could underflow, which is slow */
    }
    return power;
}

/* The least k whose probabilities, added up from P(0), reach u. */
INLINE int64_t sum_from_zero(int64_t n, double p, double q, double u) {
    double mean = (double)n * p;
    double odds = p / q;
    double term = chance_of_none(n, p, q);
    double missing = u - term;
    int64_t k = 0;
    /* Rounding can keep the sum below a u near 1, so it also ends where the terms die out. */
    while (missing > 0 && k < n && ((double)k < mean || term > NEGLIGIBLE_TERM)) {
        term *= (double)(n - k) * odds / (double)(k + 1);
        missing -= term;
        k++;
    }
    return k;
}

/* The same within a window about the mean, whose probabilities are known only in proportion. The
 * first sweep finds their sum, and the second stops at the share u of that. */
static int64_t sum_in_window(int64_t n, double p, double q, double u) {
    double mean = (double)n * p;
    double odds = p / q;
    int64_t reach = (int64_t)(WINDOW_DEVIATIONS * sqrt(mean * q));
    int64_t first = (int64_t)mean - reach;
    int64_t last = (int64_t)mean + reach - 1;

    double term = 1;
    double whole_sum = 0;
    for (int64_t k = first; k <= last; k++) {
        term *= ((double)(n + 1) / (double)k - 1) * odds; /* P(k) / P(k - 1) */
        whole_sum += term;
    }

    term = 1;
    double sum = 0;
    for (int64_t k = first; k < last; k++) {
        term *= ((double)(n + 1) / (double)k - 1) * odds;
        sum += term;
        if (sum >= u * whole_sum) {
            return k;
        }
    }
    return last;
}

/* A quantile of which the expansion is not sure. The rarer side is the one that is counted. */
INLINE int64_t quantile_by_sums(int64_t n, double p, double q, double w, int64_t guess) {
    int counts_failures = q < p;
    double rarer = counts_failures ? q : p;
    double likelier = counts_failures ? p : q;
    double u = phi(counts_failures ? -w : w);
    double mean = (double)n * rarer;

    int64_t k;
    if (mean < SMALL_MEAN) {
        k = sum_from_zero(n, rarer, likelier, u);
    } else if (mean * likelier <= LARGE_VARIANCE) {
        k = sum_in_window(n, rarer, likelier, u);
    } else {
        return guess;
    }
    return counts_failures ? n - k : k;
}

/* Round to the nearest whole number, for |x| < 2^51. Past 2^52 a double has no bits for a fraction,
 * so the addition rounds. Unlike rint, this is a vector instruction on every processor. */
INLINE double nearest_whole(double x) {
    return (x + 0x1.8p52) - 0x1.8p52;
}

/* Step 4 for a tile: each child takes its binomial quantile from its parent's count. */
INLINE void draw_tile(int size, const double *restrict p, const double *restrict q,
                      const double *restrict w, int64_t *restrict parents,
                      int64_t *restrict children) {
    double n[TILE];
    double mean[TILE]; /* n p, less what `children` holds already */
    double guess[TILE];
    char unsure[TILE];

    int any_large = 0;
    for (int i = 0; i < size; i++) {
        n[i] = (double)parents[i];
        mean[i] = n[i] * p[i];
        children[i] = 0;
        any_large |= n[i] > LARGE_SHOTS;
    }

    /* A double cannot hold a large mean to a fraction of a shot, so its whole part stays apart. */
    for (int i = 0; any_large && i < size; i++) {
        int counts_down = q[i] < p[i];
        double from_origin = counts_down ? -n[i] * q[i] : mean[i];
        int64_t whole = (int64_t)from_origin;
        if (n[i] > LARGE_SHOTS) {
            children[i] = whole + (counts_down ? parents[i] : 0);
            mean[i] = from_origin - (double)whole;
        }
    }

    /* Cornish and Fisher's expansion, and the bound on its error. */
    for (int i = 0; i < size; i++) {
        double pq = p[i] * q[i];
        double s = sqrt(n[i] * pq);
        int is_random = (float)s > LEAST_DEVIATION;

        float single_w = (float)w[i];
        float w2 = single_w * single_w;
        float skew = ((float)p[i] - 0.5f) * (float)(-1.0 / 3); /* (q - p) / 6 */
        float a = (w2 - 1) * skew;
        float b = ((7 - w2) * ((float)pq + 0.5f) - 4.5f) * single_w * (float)(1.0 / 36);
        float quartic = (w2 + (float)(7.0 / 3)) * w2 - (float)(16.0 / 3);
        float c = quartic * ((float)pq + 2) * skew * (float)(1.0 / 90);
        float d = (w2 * w2 * w2 + 25) * (float)(1.0 / 600);
        float r = 1 / ((float)s + ADDED_DEVIATION);
        float correction = (c * r + b) * r + a;

        double x = mean[i] + s * w[i] + (is_random ? correction : 0);
        guess[i] = nearest_whole(x);

        double capped_shots = n[i] < LARGE_SHOTS ? n[i] : LARGE_SHOTS;
        double rounding = SINGLE_ROUNDING + DOUBLE_ROUNDING * capped_shots;
        float distance = d * r * r * r + fabsf((float)(x - guess[i]));
        unsure[i] = (char)((distance > (float)(0.5 - rounding)) & is_random);
    }

    for (int i = 0; i < size; i++) {
        children[i] += (int64_t)guess[i];
    }
    for (int i = next_marked(unsure, 0, size); i < size; i = next_marked(unsure, i + 1, size)) {
        children[i] = quantile_by_sums(parents[i], p[i], q[i], w[i], children[i]);
    }
    for (int i = 0; i < size; i++) {
        parents[i] -= children[i];
    }
}

/* ---- The tree: steps 1 and 4, for a block of patches. ---- */

#define LEAST_WEIGHT 1e-300
#define MOST_WEIGHT 1e100 /* so that no sum overflows */
#define SHOT_BITS 62      /* so that no count overflows when a guess is added to it */

typedef enum { DONE, NO_MEMORY, BAD_SHOTS, BAD_PROBABILITY } Status;

/* The caller's arrays. */
typedef struct {
    Py_ssize_t n_outcomes;
    Py_ssize_t n_patches;
    const char *probabilities;
    int is_single; /* whether those are floats and not doubles */
    Py_ssize_t outcome_stride; /* of the probabilities, in bytes */
    Py_ssize_t patch_stride;
    const int64_t *shots;
    const uint64_t *places;
    int64_t *counts; /* [outcome][patch] */
} Chunk;

/* Some neighbouring patches. Its arrays are [outcome][patch of the block]. */
typedef struct {
    Py_ssize_t start; /* the first of its patches */
    Py_ssize_t width; /* how many it has */
    double *p; /* an outcome's weight, until that outcome is folded */
    double *q;
    int64_t *counts;
} Block;

/* Copy a block's weights in. Returns 0 if a probability is negative, infinite or NaN. */
INLINE int load_weights(const Chunk *chunk, Block *block) {
    Py_ssize_t width = block->width;
    const char *corner = chunk->probabilities + block->start * chunk->patch_stride;
    for (Py_ssize_t j = 0; j < chunk->n_outcomes; j++) {
        const char *row = corner + j * chunk->outcome_stride;
        double *restrict weights = block->p + j * width;
        if (chunk->is_single) {
            Py_ssize_t step = chunk->patch_stride / (Py_ssize_t)sizeof(float);
            for (Py_ssize_t i = 0; i < width; i++) {
                weights[i] = ((const float *)row)[i * step];
            }
        } else {
            Py_ssize_t step = chunk->patch_stride / (Py_ssize_t)sizeof(double);
            for (Py_ssize_t i = 0; i < width; i++) {
                weights[i] = ((const double *)row)[i * step];
            }
        }
    }

    int all_usable = 1;
    double *restrict weights = block->p;
    for (Py_ssize_t i = 0; i < chunk->n_outcomes * width; i++) {
        all_usable &= (weights[i] >= 0) & (weights[i] <= MOST_WEIGHT);
        weights[i] += LEAST_WEIGHT;
    }
    return all_usable;
}

/* Step 1 for one fold. `p` comes with the weights of the folded outcomes. */
INLINE void fold(Py_ssize_t size, double *restrict parents, double *restrict p,
                 double *restrict q) {
    for (Py_ssize_t i = 0; i < size; i++) {
        double sum = parents[i] + p[i];
        q[i] = parents[i] / sum;
        p[i] = p[i] / sum;
        parents[i] = sum;
    }
}

/* Draw the outcomes from `first` up to `end`, whose parents are the outcomes from 0 on. */
INLINE void unfold(Block *block, const uint64_t *patch_places, Py_ssize_t first, Py_ssize_t end) {
    Py_ssize_t width = block->width;
    Py_ssize_t offset = first * width;
    Py_ssize_t total = (end - first) * width;
    uint64_t node_offset = (uint64_t)first * NODE_STEP;
    Py_ssize_t patch = 0;

    for (Py_ssize_t done = 0; done < total; done += TILE) {
        int size = total - done < TILE ? (int)(total - done) : TILE;

        /* A tile may begin and end in the middle of an outcome's patches. */
        uint64_t places[TILE];
        for (int filled = 0; filled < size;) {
            int room = size - filled;
            int n_taken = width - patch < room ? (int)(width - patch) : room;
            for (int i = 0; i < n_taken; i++) {
                places[filled + i] = patch_places[patch + i] + node_offset;
            }
            filled += n_taken;
            patch += n_taken;
            if (patch == width) {
                patch = 0;
                node_offset += NODE_STEP;
            }
        }

        double w[TILE];
        make_normals(size, places, w);
        Py_ssize_t at = offset + done;
        draw_tile(size, block->p + at, block->q + at, w, block->counts + done, block->counts + at);
    }
}

/* Check one block's shots and probabilities, fold them, and draw its counts. */
INLINE Status draw_block(const Chunk *chunk, Block *block) {
    Py_ssize_t width = block->width;
    uint64_t shot_bits = 0;
    for (Py_ssize_t i = 0; i < width; i++) {
        shot_bits |= (uint64_t)chunk->shots[block->start + i];
    }
    if (shot_bits >> SHOT_BITS) { /* a negative number has the top bit */
        return BAD_SHOTS;
    }
    if (!load_weights(chunk, block)) {
        return BAD_PROBABILITY;
    }

    /* sizes[f] outcomes are left after f folds. Each fold halves them, so 64 entries are enough. */
    Py_ssize_t sizes[64] = {chunk->n_outcomes};
    int n_folds = 0;
    while (sizes[n_folds] > 1) {
        Py_ssize_t kept = (sizes[n_folds] + 1) / 2;
        Py_ssize_t n_folded = sizes[n_folds] - kept;
        fold(n_folded * width, block->p, block->p + kept * width, block->q + kept * width);
        sizes[++n_folds] = kept;
    }

    size_t row_bytes = (size_t)width * sizeof(int64_t);
    memcpy(block->counts, chunk->shots + block->start, row_bytes);
    for (int f = n_folds; f > 0; f--) {
        unfold(block, chunk->places + block->start, sizes[f], sizes[f - 1]);
    }

    int64_t *corner = chunk->counts + block->start;
    for (Py_ssize_t j = 0; j < chunk->n_outcomes; j++) {
        memcpy(corner + j * chunk->n_patches, block->counts + j * width, row_bytes);
    }
    return DONE;
}

/* ---- One version of all that for each set of instructions, from the quickest down. ---- */

typedef Status (*DrawBlock)(const Chunk *, Block *);

#ifdef HAS_X86_VERSIONS
__attribute__((target("avx512f,avx512dq,avx512bw,avx512vl")))
static Status draw_with_avx512(const Chunk *chunk, Block *block) {
    return draw_block(chunk, block);
}

__attribute__((target("avx2")))
static Status draw_with_avx2(const Chunk *chunk, Block *block) {
    return draw_block(chunk, block);
}
#endif

static Status draw_with_baseline(const Chunk *chunk, Block *block) {
    return draw_block(chunk, block);
}

/* The version of this name, or NULL if this processor cannot run it. */
static DrawBlock version_named(const char *name) {
#ifdef HAS_X86_VERSIONS
    int has_avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                     __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl");
    if (strcmp(name, "AVX-512") == 0 && has_avx512) {
        return draw_with_avx512;
    }
    if (strcmp(name, "AVX2") == 0 && __builtin_cpu_supports("avx2")) {
        return draw_with_avx2;
    }
#endif
    return strcmp(name, "baseline") == 0 ? draw_with_baseline : NULL;
}

/* Draw a whole chunk. This touches no Python object, so it runs without Python's lock. */
static Status draw_chunk(const Chunk *chunk, DrawBlock draw) {
    Py_ssize_t width = BLOCK_OUTCOMES / chunk->n_outcomes;
    width = width < 1 ? 1 : width;
    width = width > BLOCK_PATCHES ? BLOCK_PATCHES : width;

    size_t entries = (size_t)(width * chunk->n_outcomes);
    Block block;
    block.p = malloc(entries * sizeof(double));
    block.q = malloc(entries * sizeof(double));
    block.counts = malloc(entries * sizeof(int64_t));
    Status status = block.p && block.q && block.counts ? DONE : NO_MEMORY;

    for (block.start = 0; status == DONE && block.start < chunk->n_patches; block.start += width) {
        Py_ssize_t left = chunk->n_patches - block.start;
        block.width = left < width ? left : width;
        status = draw(chunk, &block);
    }

    free(block.p);
    free(block.q);
    free(block.counts);
    return status;
}

/* ---- The module. ---- */

/* Whether a buffer has so many axes, and aligned numbers of this size and one of these formats. */
static int has_layout(const Py_buffer *view, int n_axes, const char *formats, Py_ssize_t size) {
    if (view->ndim != n_axes || view->itemsize != size || view->format == NULL) {
        return 0;
    }
    if (strlen(view->format) != 1 || strchr(formats, view->format[0]) == NULL) {
        return 0;
    }
    for (int axis = 0; axis < n_axes; axis++) {
        if (view->strides[axis] % size != 0) {
            return 0;
        }
    }
    return (uintptr_t)view->buf % (uintptr_t)size == 0;
}

enum { PROBABILITIES, SHOTS, PLACES, COUNTS, N_ARRAYS };

/* Check the arrays and draw. Returns 0 with an exception set if that fails. */
static int draw_into(const Py_buffer *views, DrawBlock draw) {
    const Py_buffer *probabilities = &views[PROBABILITIES];
    int is_single = has_layout(probabilities, 2, "f", 4);
    if (!(is_single || has_layout(probabilities, 2, "d", 8)) ||
        !has_layout(&views[SHOTS], 1, "lq", 8) || !has_layout(&views[PLACES], 1, "LQ", 8) ||
        !has_layout(&views[COUNTS], 2, "lq", 8)) {
        PyErr_SetString(PyExc_TypeError,
                        "expected 2-D floats, 1-D int64, 1-D uint64 and 2-D int64, all aligned");
        return 0;
    }

    Py_ssize_t n_outcomes = probabilities->shape[0];
    Py_ssize_t n_patches = probabilities->shape[1];
    if (n_outcomes < 1 || views[SHOTS].shape[0] != n_patches ||
        views[PLACES].shape[0] != n_patches || views[COUNTS].shape[0] != n_outcomes ||
        views[COUNTS].shape[1] != n_patches) {
        PyErr_SetString(PyExc_ValueError, "the arrays' shapes differ, or there is no outcome");
        return 0;
    }
    if (n_patches == 0) {
        return 1;
    }

    Chunk chunk = {
        .n_outcomes = n_outcomes,
        .n_patches = n_patches,
        .probabilities = probabilities->buf,
        .is_single = is_single,
        .outcome_stride = probabilities->strides[0],
        .patch_stride = probabilities->strides[1],
        .shots = views[SHOTS].buf,
        .places = views[PLACES].buf,
        .counts = views[COUNTS].buf,
    };
    Status status;
    Py_BEGIN_ALLOW_THREADS
    status = draw_chunk(&chunk, draw);
    Py_END_ALLOW_THREADS

    if (status == NO_MEMORY) {
        PyErr_NoMemory();
    } else if (status == BAD_SHOTS) {
        PyErr_SetString(PyExc_ValueError, "shots must be at least 0, and below 2^62");
    } else if (status == BAD_PROBABILITY) {
        PyErr_SetString(PyExc_ValueError, "a probability is negative, huge or NaN");
    }
    return status == DONE;
}

static PyObject *share_out(PyObject *module, PyObject *arguments) {
    (void)module;
    PyObject *arrays[N_ARRAYS];
    const char *instructions;
    if (!PyArg_ParseTuple(arguments, "OOOOs", &arrays[PROBABILITIES], &arrays[SHOTS],
                          &arrays[PLACES], &arrays[COUNTS], &instructions)) {
        return NULL;
    }
    DrawBlock draw = version_named(instructions);
    if (draw == NULL) {
        return PyErr_Format(PyExc_ValueError, "this processor cannot run %s", instructions);
    }

    const int needs[N_ARRAYS] = {
        [PROBABILITIES] = PyBUF_STRIDES,
        [SHOTS] = PyBUF_C_CONTIGUOUS,
        [PLACES] = PyBUF_C_CONTIGUOUS,
        [COUNTS] = PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE,
    };
    Py_buffer views[N_ARRAYS];
    int n_held = 0;
    while (n_held < N_ARRAYS &&
           PyObject_GetBuffer(arrays[n_held], &views[n_held], needs[n_held] | PyBUF_FORMAT) == 0) {
        n_held++;
    }
    int succeeded = n_held == N_ARRAYS && draw_into(views, draw);
    while (n_held > 0) {
        PyBuffer_Release(&views[--n_held]);
    }
    return succeeded ? Py_NewRef(Py_None) : NULL;
}

static PyObject *can_run(PyObject *module, PyObject *arguments) {
    (void)module;
    const char *instructions;
    if (!PyArg_ParseTuple(arguments, "s", &instructions)) {
        return NULL;
    }
    return PyBool_FromLong(version_named(instructions) != NULL);
}

static PyMethodDef functions[] = {
    {"share_out", share_out, METH_VARARGS, "Draw a chunk's counts. See _inverse.pyi."},
    {"can_run", can_run, METH_VARARGS, "Whether this processor has a set of instructions."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "_inverse",
    .m_doc = "The inverse sampler's inner work, compiled.",
    .m_methods = functions,
};

PyMODINIT_FUNC PyInit__inverse(void) {
    build_ziggurat();
    build_phi_tables();
    return PyModule_Create(&definition);
}
