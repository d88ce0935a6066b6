/* A bounded heap under a total order, so that its content does not depend on the order of offers. */
#include "kernels.h"

static int worse(double key, int64_t effect, double other_key, int64_t other_effect) {
    return (key < other_key) | ((key == other_key) & (effect > other_effect)); /* with no branch */
}

void shortlist_offer(shortlist *list, double key, int64_t effect) {
    double *keys = list->keys;
    int64_t *effects = list->effects;
    int64_t at = 0;
    if (!(key >= list->floor)) return;
    if (list->size < list->capacity) {
        for (at = list->size++; at > 0; at = (at - 1) / 2) {
            int64_t up = (at - 1) / 2;
            if (!worse(key, effect, keys[up], effects[up])) break;
            keys[at] = keys[up];
            effects[at] = effects[up];
        }
    } else {
        if (worse(key, effect, keys[0], effects[0])) return;
        for (int64_t down = 1; down < list->size; at = down, down = 2 * at + 1) {
            if (down + 1 < list->size) down += worse(keys[down + 1], effects[down + 1], keys[down], effects[down]);
            if (!worse(keys[down], effects[down], key, effect)) break;
            keys[at] = keys[down];
            effects[at] = effects[down];
        }
    }
    keys[at] = key;
    effects[at] = effect;
    if (list->size == list->capacity) list->floor = keys[0];
}

void offer_to_region(shortlist *list, int64_t region, double key, int64_t effect) {
    if (!worse(list->region_keys[region], list->region_effects[region], key, effect)) return;
    list->region_keys[region] = key;
    list->region_effects[region] = effect;
}
