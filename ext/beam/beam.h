/* A frame-synchronous beam search over a lexical tree, with cross-word contexts and a back-off model.
 *
 * Each language model state owns a copy of the tree that holds only the words it predicts explicitly, and
 * backs off to its parent's copy. Every arc carries the change in the best language score below it, so
 * look-ahead is exact. It reaches across words too: a last phone pays for the best word that its right
 * contexts allow. The network is built lazily (beam_building.h) as the search (beam_simd.h) reaches it. */
#pragma once
#include "grow.h"

#define MAX_STATES 8
#define MAX_CONTEXTS 256

/* A unit comes with its first senone, which saves a look-up. That of a last phone is -1. */
typedef struct { int32_t unit, senone; } Unit;
/* A node covers leaves [low, high). A first phone has its `phone`, and its unit is in `first_units`. */
typedef struct { int32_t first_child, low, high; union { Unit inner; int32_t phone; }; } TreeNode;
typedef struct { int32_t word, left, fan; } Leaf; /* a one-phone word has `lefts` fans in a row */
typedef struct { Unit last; int32_t right_set; } Variant;

typedef struct {
    int states, n_columns, phones, lefts, silence_left, every_right, n_fillers;
    const int32_t *units, *unit_phone;
    const float *transitions; /* (phones, states, states + 1) by source and target; the last target is the exit */
    const int32_t *columns; /* where each senone lies in a frame's scores */
    /* Node 0 is the root, and its children are in the order of their phones. */
    const TreeNode *tree;
    const Leaf *leaves;
    const Unit *first_units;       /* (lefts, the root's children) */
    const int32_t *first_variant;  /* each fan's range in `variants` */
    const Variant *variants;
    const int32_t *first_right, *rights; /* each set of right contexts. Set p, for p < phones, is phone p alone */
    const uint8_t *allows_silence;       /* whether each set of right contexts holds silence */
    const int32_t *first_phones;         /* the node of each leaf's first phone */
    const int32_t *filler_units;
    const float *filler_costs;
    int start; /* this field and those below describe the language model */
    const int32_t *first_successor, *parent;
    const uint8_t *successors; /* packed: see fastadapt/search/lexical_tree.py */
    int width, weight_bits, leaf_bits;
    const float *log_probs, *backoff, *final;
    float language_weight, word_penalty, beam, word_beam;
    int sentences; /* whether one sentence may end, and another begin, in a pause */
    int spots;     /* whether the filler model leads to the start state, so that a sentence may begin at any frame */
} Problem;

typedef struct Search Search;

/* The words and pauses that ended inside the beam make a lattice, in order of time.
 * `word` is -1 - i for the pause that is filler unit i; `end` is one past the last frame; `state` is the language
 * model's from there on; `owner` is its FAN or FILLER; `score` is the whole path's, less the filler model's;
 * `ceiling` is what the best senone of each frame would have scored. */
typedef struct { int32_t word, end, previous, state, owner; double score, ceiling; } WordEnd;

typedef struct {
    double score;
    int32_t last; /* the word end with which the path ends, or -1 */
    int whole;    /* whether the path is a whole sentence, and its score includes the end of that */
    float share;  /* for a last word that is only guessed from its first phones, the probability of the guess */
    double mean_active; /* the HMMs in a frame, on average */
} Path;

Search *search_new(const Problem *p);
void search_free(Search *s);
/* The network is renewed when it passes `most_bytes`, unless the active HMMs need half of it. */
void search_start(Search *s, int max_active, int64_t most_bytes, int afresh);
/* The next three return -1 when out of memory. */
/* Takes the memory for a network of this size now, so that a live search seldom has to ask for more. */
int search_reserve(Search *s, int vertices);
/* `filler` and `best` are each frame's log-likelihoods under the filler model and its best senone.
 * The indices of word ends hold until the next call. */
int search_advance(int level, Search *s, const float *scores, const float *filler, const float *best, int frames);
/* Ends the paths here, until the search advances. `finished` asks for a whole sentence, if one is in the beam. */
int search_best(Search *s, int finished, Path *path);
const WordEnd *search_word_ends(const Search *s, int64_t *count);
