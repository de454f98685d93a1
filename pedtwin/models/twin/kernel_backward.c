/* The gradient of kernel.c. It runs the hour again, so only the state has to be kept for it.
 *
 * A thread takes whole streams, and each stream has gradients of its own. No two threads then
 * write to one place, and the sums do not depend on how many there are. `d_x` is the gradient of x.
 */
#include <stdlib.h>

#include "kernel.c"

/* The matrices of Weights, with a row for each output. */
typedef struct {
    float project[LAYERS][2 * WIDTH * INPUT];
    float input_weight[3 * WIDTH * INPUT], state_weight[3 * WIDTH * INPUT];
} Transposed;

/* One stream's hour. `rows` is the number of segments, rounded up to whole tiles. */
typedef struct {
    int64_t segments, rows, links;
    const int64_t *starts, *sources, *targets;
    float *in[LAYERS + 1];    /* [rows, INPUT] of each attention layer, then of the GRU */
    float *projected[LAYERS]; /* [rows, 2 WIDTH] */
    float *weights[LAYERS];   /* [links] attention, before it is normalised */
    float *d_hidden;          /* [rows, WIDTH] */
    float *d_projected;       /* [rows, 2 WIDTH] */
    float *total, *mean;      /* [rows] */
    float *d_weights;         /* [links] */
} Hour;

static const float ZEROS[INPUT];

static void transpose(const float *matrix, int columns, float *out) {
    for (int k = 0; k < INPUT; k++)
        for (int c = 0; c < columns; c++) out[c * INPUT + k] = matrix[k * columns + c];
}

static inline int tile_size(const Hour *h, int64_t first) {
    return h->segments - first < TILE ? h->segments - first : TILE;
}

/* Undo `dense` for a tile: give d_in[TILE, INPUT], and add to d_weight and d_bias unless NULL. */
INLINE void dense_backward(
    const float *in, const float *transposed, int blocks, const float *d_out,
    float *d_in, float *d_weight, float *d_bias
) {
    const int n = blocks * WIDTH;
    product(TILE, n, INPUT, d_out, n, 1, transposed, ZEROS, 0, d_in);
    if (!d_weight) return;
    product(INPUT, TILE, n, in, 1, INPUT, d_out, d_weight, n, d_weight);
    for (int i = 0; i < TILE; i++)
        for (int c = 0; c < n; c += LANES)
            *(lanes *)(d_bias + c) += *(const lanes *)(d_out + i * n + c);
}

/* Undo `load`: add to d_values, and to d_statics unless NULL. */
static inline void unload(const float *d_in, int count, float *d_values, float *d_statics) {
    for (int i = 0; i < count; i++) {
        for (int d = 0; d < WIDTH; d += LANES)
            *(lanes *)(d_values + i * WIDTH + d) += *(const lanes *)(d_in + i * INPUT + d);
        if (d_statics)
            for (int d = 0; d < STATIC; d++) d_statics[i * STATIC + d] += d_in[i * INPUT + WIDTH + d];
    }
}

/* Fill `in`, `projected` and `weights`. */
static void replay(
    const Hour *h, const Weights *w, const float *statics, const float *bias, const float *state
) {
    for (int stage = 0; stage <= LAYERS; stage++)
        for (int64_t first = 0; first < h->segments; first += TILE) {
            const int count = tile_size(h, first);
            float hidden[TILE * WIDTH], *in = h->in[stage] + first * INPUT;
            if (stage > 0)
                attend(first, count, h->starts, h->sources, h->targets, h->projected[stage - 1],
                       w->query[stage - 1], w->bias[stage - 1], h->weights[stage - 1], hidden);
            load(stage > 0 ? hidden : state + first * WIDTH, statics + first * STATIC, count, in);
            if (stage < LAYERS)
                dense(in, INPUT, w->project[stage], bias + stage * 2 * WIDTH, 2,
                      h->projected[stage] + first * 2 * WIDTH);
        }
}

/* Set d_state, and add to d_hidden. */
static void gru_backward(
    const Hour *h, const Weights *w, const Transposed *t, const float *d_next,
    float *d_state, Weights *d_w, float *d_statics
) {
    for (int64_t first = 0; first < h->segments; first += TILE) {
        const int count = tile_size(h, first);
        const float *in = h->in[LAYERS] + first * INPUT, *state = h->in[0] + first * INPUT;
        float from_input[TILE * 3 * WIDTH], from_state[TILE * 3 * WIDTH], d_in[TILE * INPUT];
        dense(in, INPUT, w->input_weight, w->input_bias, 3, from_input);
        dense(state, WIDTH, w->state_weight, w->state_bias, 3, from_state);
        /* Both become their own gradients. */
        for (int i = 0; i < count; i++) {
            float *a = from_input + 3 * i * WIDTH, *b = from_state + 3 * i * WIDTH;
#pragma omp simd
            for (int d = 0; d < WIDTH; d++) {
                float reset, update, candidate, d_out = d_next[(first + i) * WIDTH + d];
                gates(a + d, b + d, &reset, &update, &candidate);
                float d_kept = d_out * (1 - update);
                float d_candidate = d_kept * (1 - candidate * candidate);
                a[d] = b[d] = d_candidate * b[2 * WIDTH + d] * reset * (1 - reset);
                a[WIDTH + d] = b[WIDTH + d] = d_kept * update * (state[i * INPUT + d] - candidate);
                a[2 * WIDTH + d] = d_candidate;
                b[2 * WIDTH + d] = d_candidate * reset;
                d_state[(first + i) * WIDTH + d] = d_out * update;
            }
        }
        memset(from_input + count * 3 * WIDTH, 0, (TILE - count) * 3 * WIDTH * sizeof(float));
        memset(from_state + count * 3 * WIDTH, 0, (TILE - count) * 3 * WIDTH * sizeof(float));
        dense_backward(in, t->input_weight, 3, from_input, d_in,
                       d_w ? d_w->input_weight : NULL, d_w ? d_w->input_bias : NULL);
        unload(d_in, count, h->d_hidden + first * WIDTH, d_w ? d_statics + first * STATIC : NULL);
        dense_backward(state, t->state_weight, 3, from_state, d_in,
                       d_w ? d_w->state_weight : NULL, d_w ? d_w->state_bias : NULL);
        unload(d_in, count, d_state + first * WIDTH, NULL);
    }
}

/* From d_hidden, which it uses up, to d_projected. */
static void attend_backward(const Hour *h, int layer, const Weights *w, Weights *d_w) {
    const float *projected = h->projected[layer], *weights = h->weights[layer];
    float d_bias[WIDTH] = {0}, d_query[WIDTH] = {0};
    for (int64_t i = 0; i < h->segments; i++) {
#pragma omp simd
        for (int d = 0; d < WIDTH; d++) {
            const float out = h->in[layer + 1][i * INPUT + d];
            d_bias[d] += h->d_hidden[i * WIDTH + d] *= out > 0 ? 1 : out + 1; /* ELU */
        }
        h->total[i] = 1e-16f, h->mean[i] = 0;
    }
    for (int64_t link = 0; link < h->links; link++) {
        const int64_t i = h->targets[link];
        const float *source = projected + 2 * h->sources[link] * WIDTH;
        lanes terms = {0};
        for (int d = 0; d < WIDTH; d += LANES)
            terms += *(const lanes *)(source + d) * *(const lanes *)(h->d_hidden + i * WIDTH + d);
        h->d_weights[link] = sum_of(terms);
        h->total[i] += weights[link];
        h->mean[i] += weights[link] * h->d_weights[link];
    }
    for (int64_t i = 0; i < h->segments; i++) h->total[i] = 1 / h->total[i];

    memset(h->d_projected, 0, h->rows * 2 * WIDTH * sizeof(float));
    for (int64_t link = 0; link < h->links; link++) {
        const int64_t i = h->targets[link], from = 2 * h->sources[link] * WIDTH;
        const int64_t to = (2 * i + 1) * WIDTH;
        const float share = weights[link] * h->total[i];
        const float d_logit = share * (h->d_weights[link] - h->mean[i] * h->total[i]);
        for (int d = 0; d < WIDTH; d += LANES) {
            lanes x = *(const lanes *)(projected + from + d) + *(const lanes *)(projected + to + d);
            lanes slope = d_logit - (lanes)((masks)((lanes){0} + 0.8f * d_logit) & (x < 0));
            lanes d_x = slope * *(const lanes *)(w->query[layer] + d);
            *(lanes *)(d_query + d) += slope * x;
            *(lanes *)(h->d_projected + to + d) += d_x;
            *(lanes *)(h->d_projected + from + d) +=
                d_x + share * *(const lanes *)(h->d_hidden + i * WIDTH + d);
        }
    }
    for (int d = 0; d_w && d < WIDTH; d++)
        d_w->bias[layer][d] = d_bias[d], d_w->query[layer][d] = d_query[d];
}

static float *take(float **memory, int64_t floats) { return (*memory += floats) - floats; }

/* The first arguments are those of `transition`. Returns 1 if memory ran out. */
int transition_backward(
    int64_t threads, int64_t streams, int64_t segments,
    const int64_t *starts, const int64_t *sources, const int64_t *targets,
    const Weights *w, const float *statics, const float *project_bias, const float *state,
    const float *d_next,   /* [streams, segments, WIDTH] */
    float *d_state,        /* [streams, segments, WIDTH] */
    Weights *d_weights,    /* [streams], zeroed; NULL, like the next two, if they are not wanted */
    float *d_statics,      /* [streams, segments, STATIC], zeroed */
    float *d_project_bias  /* [streams, LAYERS, 2 WIDTH], zeroed */
) {
    const int64_t rows = (segments + TILE - 1) / TILE * TILE, links = starts[segments];
    const int64_t floats = (LAYERS + 1) * (rows * (INPUT + 2 * WIDTH) + links) + rows * (WIDTH + 2);
    Transposed *t = malloc(sizeof(Transposed));
    if (!t) return 1;
    for (int layer = 0; layer < LAYERS; layer++)
        transpose(w->project[layer], 2 * WIDTH, t->project[layer]);
    transpose(w->input_weight, 3 * WIDTH, t->input_weight);
    transpose(w->state_weight, 3 * WIDTH, t->state_weight);

    int failed = 0;
#pragma omp parallel for num_threads(threads) schedule(static) reduction(| : failed)
    for (int64_t stream = 0; stream < streams; stream++) {
        float *const block = malloc(floats * sizeof(float)), *memory = block;
        if (!block) {
            failed = 1;
            continue;
        }
        Hour h = {segments, rows, links, starts, sources, targets};
        for (int stage = 0; stage <= LAYERS; stage++) h.in[stage] = take(&memory, rows * INPUT);
        for (int l = 0; l < LAYERS; l++) h.projected[l] = take(&memory, rows * 2 * WIDTH);
        h.d_hidden = take(&memory, rows * WIDTH), h.d_projected = take(&memory, rows * 2 * WIDTH);
        h.total = take(&memory, rows), h.mean = take(&memory, rows);
        for (int l = 0; l < LAYERS; l++) h.weights[l] = take(&memory, links);
        h.d_weights = take(&memory, links);

        const int64_t offset = stream * segments * WIDTH, bias = stream * LAYERS * 2 * WIDTH;
        Weights *d_w = d_weights ? d_weights + stream : NULL;
        float *d_own_statics = d_w ? d_statics + stream * segments * STATIC : NULL;
        replay(&h, w, statics, project_bias + bias, state + offset);
        memset(h.d_hidden, 0, rows * WIDTH * sizeof(float));
        gru_backward(&h, w, t, d_next + offset, d_state + offset, d_w, d_own_statics);
        for (int layer = LAYERS - 1; layer >= 0; layer--) {
            attend_backward(&h, layer, w, d_w);
            float *d_values = layer > 0 ? h.d_hidden : d_state + offset;
            if (layer > 0) memset(h.d_hidden, 0, rows * WIDTH * sizeof(float));
            for (int64_t first = 0; first < segments; first += TILE) {
                float d_in[TILE * INPUT];
                dense_backward(h.in[layer] + first * INPUT, t->project[layer], 2,
                               h.d_projected + first * 2 * WIDTH, d_in,
                               d_w ? d_w->project[layer] : NULL,
                               d_w ? d_project_bias + bias + layer * 2 * WIDTH : NULL);
                unload(d_in, tile_size(&h, first), d_values + first * WIDTH,
                       d_w ? d_own_statics + first * STATIC : NULL);
            }
        }
        free(block);
    }
    free(t);
    return failed;
}
