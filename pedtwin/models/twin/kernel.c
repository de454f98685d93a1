/* One hour of Transition, fused, for a CPU. kernel.py compiles and calls it.
 *
 * PyG writes several [links, width] tensors to memory in every layer. Here a tile of segments goes
 * through attention, activation and the next dense product while it is in the first-level cache.
 *
 * The compiler is given WIDTH, STATIC and LAYERS; LANES, a power of two that divides WIDTH; and
 * INPUT, which is WIDTH + STATIC rounded up to a multiple of LANES and of ROWS.
 */
#include <stdint.h>
#include <string.h>

#define TILE 32 /* segments that are worked on together */
#define ROWS 4  /* rows of a product that share one pass over its second factor */
#define INLINE static inline __attribute__((always_inline))

typedef float lanes __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int32_t masks __attribute__((vector_size(4 * LANES)));

/* Matrices have a row for each input, and zeros in the rows that only pad. */
typedef struct {
    float project[LAYERS][INPUT * 2 * WIDTH], query[LAYERS][WIDTH], bias[LAYERS][WIDTH];
    float input_weight[INPUT * 3 * WIDTH], input_bias[3 * WIDTH];
    float state_weight[INPUT * 3 * WIDTH], state_bias[3 * WIDTH];
} Weights;

/* exp(x) to a few parts in 1e7, in a form that vectorises without a maths library. */
static inline float exponential(float x) {
    x = x < -80.0f ? -80.0f : x;
    x = x > 80.0f ? 80.0f : x;
    int32_t power = (int32_t)(x * 1.44269504f + 127.5f); /* the nearest, biased as in a float */
    float r = x - (power - 127) * 0.693147181f;
    float series = 1.0f + r * (1.0f + r * (1.0f / 2 + r * (1.0f / 6 + r * (1.0f / 24
                   + r * (1.0f / 120 + r * (1.0f / 720))))));
    union { int32_t bits; float value; } scale = {power << 23};
    return series * scale.value;
}

static inline float sigmoid(float x) { return 1.0f / (1.0f + exponential(-x)); }

static inline float sum_of(lanes terms) {
    float sum = 0;
    for (int d = 0; d < LANES; d++) sum += terms[d];
    return sum;
}

/* out[rows, columns] = start + a[rows, inner] b[inner, columns]. `a` and `start` come with their
 * strides, so that `a` can be read transposed, and `start` can be a bias or `out` itself. */
INLINE void product(
    int rows, int inner, int columns, const float *a, int a_row, int a_inner, const float *b,
    const float *start, int start_row, float *out
) {
    const int vectors = columns / LANES, group = vectors % 3 == 0 ? 3 : vectors % 2 == 0 ? 2 : 1;
    for (int row = 0; row < rows; row += ROWS)
        for (int column = 0; column < columns; column += group * LANES) {
            lanes sum[ROWS][3];
            for (int r = 0; r < ROWS; r++)
                for (int g = 0; g < group; g++)
                    sum[r][g] = *(const lanes *)(start + (row + r) * start_row + column + g * LANES);
            for (int k = 0; k < inner; k++)
                for (int g = 0; g < group; g++) {
                    lanes w = *(const lanes *)(b + k * columns + column + g * LANES);
                    for (int r = 0; r < ROWS; r++)
                        sum[r][g] += a[(row + r) * a_row + k * a_inner] * w;
                }
            for (int r = 0; r < ROWS; r++)
                for (int g = 0; g < group; g++)
                    *(lanes *)(out + (row + r) * columns + column + g * LANES) = sum[r][g];
        }
}

/* out[TILE, blocks * WIDTH] = the first n columns of in[TILE, INPUT], times weight, plus bias. */
INLINE void dense(
    const float *in, int n, const float *weight, const float *bias, int blocks, float *out
) {
    product(TILE, n, blocks * WIDTH, in, INPUT, 1, weight, bias, 0, out);
}

/* in[TILE, INPUT] = [values | statics] for `count` segments, and zeros after them. */
static inline void load(const float *values, const float *statics, int count, float *in) {
    for (int i = 0; i < count; i++) {
        memcpy(in + i * INPUT, values + i * WIDTH, WIDTH * sizeof(float));
        memcpy(in + i * INPUT + WIDTH, statics + i * STATIC, STATIC * sizeof(float));
        memset(in + i * INPUT + WIDTH + STATIC, 0, (INPUT - WIDTH - STATIC) * sizeof(float));
    }
    memset(in + count * INPUT, 0, (TILE - count) * INPUT * sizeof(float));
}

/* GATv2 and ELU for `count` segments from `first`. A row of `projected` is [source | target].
 * The loops run flat over the tile's links: one for each segment would end unpredictably. */
static inline void attend(
    int64_t first, int count, const int64_t *starts, const int64_t *sources, const int64_t *targets,
    const float *projected, const float *query, const float *bias, float *weights, float *out
) {
    const int64_t begin = starts[first], end = starts[first + count];
    float top[TILE], total[TILE];
    for (int i = 0; i < count; i++) top[i] = -3e38f, total[i] = 1e-16f;
    memset(out, 0, count * WIDTH * sizeof(float));

    for (int64_t link = begin; link < end; link++) {
        const float *source = projected + 2 * sources[link] * WIDTH;
        const float *target = projected + (2 * targets[link] + 1) * WIDTH;
        lanes terms = {0};
        for (int d = 0; d < WIDTH; d += LANES) {
            lanes x = *(const lanes *)(source + d) + *(const lanes *)(target + d);
            lanes negative = (lanes)((masks)x & (x < 0));
            terms += *(const lanes *)(query + d) * (x - 0.8f * negative); /* leaky ReLU */
        }
        float logit = sum_of(terms), *best = top + (targets[link] - first);
        weights[link] = logit;
        *best = logit > *best ? logit : *best;
    }
    for (int64_t link = begin; link < end; link++) weights[link] -= top[targets[link] - first];
#pragma omp simd
    for (int64_t link = begin; link < end; link++) weights[link] = exponential(weights[link]);

    for (int64_t link = begin; link < end; link++) {
        const float *source = projected + 2 * sources[link] * WIDTH, weight = weights[link];
        const int64_t i = targets[link] - first;
        for (int d = 0; d < WIDTH; d += LANES)
            *(lanes *)(out + i * WIDTH + d) += weight * *(const lanes *)(source + d);
        total[i] += weight;
    }
    for (int i = 0; i < count; i++) {
        const float share = 1 / total[i];
#pragma omp simd
        for (int d = 0; d < WIDTH; d++) {
            float x = out[i * WIDTH + d] * share + bias[d], negative = exponential(x) - 1;
            out[i * WIDTH + d] = x > 0 ? x : negative;
        }
    }
}

/* One feature's gates, in PyTorch's order. `a` comes from the input and `b` from the state. */
INLINE void gates(const float *a, const float *b, float *reset, float *update, float *candidate) {
    *reset = sigmoid(a[0] + b[0]);
    *update = sigmoid(a[WIDTH] + b[WIDTH]);
    *candidate = 2 * sigmoid(2 * (a[2 * WIDTH] + *reset * b[2 * WIDTH])) - 1;
}

static inline void gru(
    int count, const float *from_input, const float *from_state, const float *state, float *next
) {
    for (int i = 0; i < count; i++) {
        const float *a = from_input + 3 * i * WIDTH, *b = from_state + 3 * i * WIDTH;
#pragma omp simd
        for (int d = 0; d < WIDTH; d++) {
            float reset, update, candidate;
            gates(a + d, b + d, &reset, &update, &candidate);
            next[i * WIDTH + d] = candidate + update * (state[i * WIDTH + d] - candidate);
        }
    }
}

void transition(
    int64_t threads, int64_t streams, int64_t segments,
    const int64_t *starts,      /* [segments + 1] */
    const int64_t *sources,     /* [links] */
    const int64_t *targets,     /* [links], ascending */
    const Weights *w,
    const float *statics,       /* [segments, STATIC] */
    const float *project_bias,  /* [streams, LAYERS, 2 WIDTH], covariates included */
    const float *state,         /* [streams, segments, WIDTH] */
    float *scratch,             /* [4 (segments + TILE) WIDTH + links] */
    float *next                 /* [streams, segments, WIDTH] */
) {
    const int64_t half = (segments + TILE) * 2 * WIDTH;
    float *projected = scratch, *weights = scratch + 2 * half;
#pragma omp parallel num_threads(threads)
    for (int64_t stream = 0; stream < streams; stream++)
        /* A stage finishes one layer's attention, then starts the next layer or runs the GRU. */
        for (int stage = 0; stage <= LAYERS; stage++) {
#pragma omp for schedule(static)
            for (int64_t first = 0; first < segments; first += TILE) {
                const int count = segments - first < TILE ? segments - first : TILE;
                const int64_t offset = (stream * segments + first) * WIDTH;
                float hidden[TILE * WIDTH], in[TILE * INPUT];
                if (stage > 0)
                    attend(first, count, starts, sources, targets,
                           projected + (stage - 1) % 2 * half, w->query[stage - 1],
                           w->bias[stage - 1], weights, hidden);
                load(stage > 0 ? hidden : state + offset, statics + first * STATIC, count, in);
                if (stage < LAYERS) {
                    dense(in, INPUT, w->project[stage],
                          project_bias + (stream * LAYERS + stage) * 2 * WIDTH, 2,
                          projected + stage % 2 * half + first * 2 * WIDTH);
                } else {
                    float from_input[TILE * 3 * WIDTH], from_state[TILE * 3 * WIDTH];
                    dense(in, INPUT, w->input_weight, w->input_bias, 3, from_input);
                    load(state + offset, statics + first * STATIC, count, in);
                    dense(in, WIDTH, w->state_weight, w->state_bias, 3, from_state);
                    gru(count, from_input, from_state, state + offset, next + offset);
                }
            }
        }
}
