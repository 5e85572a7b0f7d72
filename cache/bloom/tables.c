#include "cache/bloom/tables.h"

static uint64_t words_of(const struct bank *bank) {
    return (uint64_t)bank->shape.bits / 64 * bank->width;
}

uint64_t tables_bytes_used(const struct tables *tables) {
    uint64_t words = 0;
    for (uint32_t i = 0; i < tables->banks.count; i++)
        words += words_of(&tables->banks.each[i]);
    return words * sizeof(uint64_t);
}

static uint64_t *taken_in(struct tables *tables, const struct bank *bank) {
    return &tables->taken[bank - tables->banks.each];
}

/* Moves it to the first place that is free. There are few banks, so it just tries again. */
static bool find_place(const struct tables *tables, struct bank *wanted) {
    wanted->first_word = 0;
    for (uint32_t i = 0; i < tables->banks.count;) {
        const struct bank *other = &tables->banks.each[i];
        uint64_t end = other->first_word + words_of(other);
        bool overlaps =
            wanted->first_word < end && other->first_word < wanted->first_word + words_of(wanted);
        wanted->first_word = overlaps ? end : wanted->first_word;
        i = overlaps ? 0 : i + 1;
    }
    return wanted->first_word + words_of(wanted) <= tables->word_count;
}

static uint64_t spare_words(const struct tables *tables) {
    uint64_t words = 0;
    for (uint32_t i = 0; i < tables->banks.count; i++) {
        const struct bank *bank = &tables->banks.each[i];
        words += (uint64_t)bank->shape.bits / 64 *
                 (bank->width - (uint32_t)__builtin_popcountll(tables->taken[i]));
    }
    return words;
}

/* As wide as it can be, while columns that nobody uses take at most half of the memory. */
static struct bank *open_bank(struct tables *tables, struct filter_shape shape) {
    struct banks *banks = &tables->banks;
    struct bank wanted = {.shape = shape, .width = tables->width_max};
    uint64_t may_spare = excess(tables->word_count / 2, spare_words(tables));
    while (wanted.width > 0 &&
           (words_of(&wanted) - shape.bits / 64 > may_spare || !find_place(tables, &wanted)))
        wanted.width /= 2;
    if (wanted.width == 0)
        return NULL;
    uint32_t index = 0;
    while (index < banks->count && banks->each[index].width != 0)
        index++;
    banks->count += index == banks->count;
    banks->each[index] = wanted;
    return &banks->each[index];
}

static struct bank *bank_with_room(struct tables *tables, struct filter_shape shape) {
    for (struct bank *bank = tables->banks.each; bank < tables->banks.each + tables->banks.count;
         bank++)
        if (shape_equal(bank->shape, shape) &&
            (uint32_t)__builtin_popcountll(*taken_in(tables, bank)) < bank->width)
            return bank;
    return open_bank(tables, shape);
}

static void place(struct tables *tables, uint16_t owner) {
    struct table *table = &tables->each[owner];
    table->bank = bank_with_room(tables, table->shape);
    if (table->bank == NULL)
        return;
    uint64_t *taken = taken_in(tables, table->bank);
    table->column = (unsigned)__builtin_ctzll(~*taken);
    table->bank->owners[table->column] = owner;
    *taken |= UINT64_C(1) << table->column;
}

void tables_drop(struct tables *tables, uint16_t owner) {
    struct table *table = &tables->each[owner];
    struct bank *bank = table->bank;
    if (bank != NULL) {
        bank->live &= ~(UINT64_C(1) << table->column);
        if ((*taken_in(tables, bank) &= ~(UINT64_C(1) << table->column)) == 0)
            *bank = (struct bank){0};
        tables->changes++;
    }
    *table = (struct table){0};
}

void tables_take(struct tables *tables, uint16_t owner, const struct patch *patch) {
    const struct patch_header *header = &patch->header;
    const struct filter_shape shape = {header->bits, header->hashes};
    struct table *table = &tables->each[owner];
    bool replaces = header->coding != PATCH_FLIPS;
    if (!shape_equal(table->shape, shape))
        tables_drop(tables, owner);
    table->shape = shape;
    if (table->bank == NULL && replaces && header->from == 0)
        place(tables, owner);
    if (table->bank == NULL)
        return;
    patch_apply(patch, tables->base, table->bank, table->column);
    if (replaces && header->from <= table->filled_words)
        table->filled_words = (uint32_t)max_of(table->filled_words, header->to);
    if (table->filled_words == shape.bits / 64 && !table_is_whole(table)) {
        table->bank->live |= UINT64_C(1) << table->column;
        tables->changes++;
    }
}
