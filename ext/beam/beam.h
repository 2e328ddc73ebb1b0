/* A frame-synchronous beam search over a lexical tree, with cross-word contexts and a back-off model.
 *
 * Each language model state owns a copy of the tree that holds only the words it predicts explicitly, and
 * backs off to its parent's copy. Every arc carries the change in the best language score below it, so
 * look-ahead is exact. It reaches across words too: a last phone pays for the best word that its right
 * contexts allow. The network is built lazily (beam_network.h) as the search (beam_impl.c) reaches it. */
#ifndef FA_BEAM_H
#define FA_BEAM_H
#include "grow.h"

#define MAX_STATES 8
#define MAX_CONTEXTS 256

typedef struct { int32_t first_child, low, high, label, phone; } TreeNode; /* covers leaves [low, high) */
typedef struct { int32_t word, left; } Leaf;
typedef struct { int32_t unit, right_set; } Variant;

typedef struct {
    int states, senones, phones, lefts, silence, silence_left, every_right, n_fillers, words;
    const int32_t *units, *unit_phone;
    const float *transitions; /* (phones, states, states + 1) by source and target; the last target is the exit */
    /* Node 0 is the root. A first phone's label is a row of first_units, an inner phone's its unit, and a
     * last phone's its fan, or for a one-phone word the first of `lefts` fans. */
    const TreeNode *tree;
    const Leaf *leaves;
    const int32_t *first_units;    /* (rows, lefts) */
    const int32_t *first_variant;  /* each fan's range in `variants` */
    const Variant *variants;
    const int32_t *first_right, *rights; /* each set of right contexts. Set p, for p < phones, is phone p alone */
    const uint8_t *first_phones;         /* of each leaf */
    const int32_t *filler_units;
    const float *filler_costs;
    int start; /* from here on, the language model */
    const int32_t *first_successor, *parent;
    const uint8_t *successors; /* packed: see fastadapt/search/successors.py */
    int width, weight_bits, leaf_bits;
    const float *log_probs, *backoff, *final;
    float language_weight, word_penalty, beam, word_beam;
    int max_active;
    int sentences; /* whether one sentence may end, and another begin, in a pause */
} Problem;

typedef struct Search Search;

/* `word` is negative for a filler; `end` is one past the word's last frame. */
typedef struct { int32_t word, end, previous; float confidence; } WordEnd;

typedef struct {
    double score;
    WordEnd open;      /* the word or filler in progress. `end` is 0 if there is none */
    int32_t end_state; /* the language model's state at the end of a whole sentence, or else -1 */
} Path;

Search *search_new(const Problem *p);
void search_free(Search *s);
/* These return -1 when out of memory. */
/* Takes the memory for a network of this size now, so that a live search seldom has to ask for more. */
int search_reserve(Search *s, int vertices);
/* The network is renewed when it passes `most_bytes`, unless the active HMMs need half of it. */
int search_start(Search *s, int64_t most_bytes, int afresh);
int search_advance(Search *s, const float *scores, int frames);
/* `finished` asks for a whole sentence, if one is in the beam. */
int search_best(Search *s, int finished, Path *path);
const WordEnd *search_word_ends(const Search *s);
double search_mean_active(const Search *s);

#endif
