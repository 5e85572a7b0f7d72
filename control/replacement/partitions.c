#include "control/replacement/partitions.h"

#define TRANSFERS_AT_ONCE 1024

static void configure(struct partitions *partitions, struct partition *partition,
                      const struct partition_settings *own, const struct settings *settings) {
    struct choice choice = {
        .policy = own->policy,
        .objective = own->objective,
        .tuning = {settings->tdif.threshold, settings->tdif.boundary_percent, false},
        .capacity = own->quota,
    };
    if (partition->state == PARTITION_VACANT) {
        struct rank_saver saver = partitions->saver;
        saver.ranking = own->tag;
        ranking_init_saved(&partition->ranking, &choice, &saver, partitions->is_resuming);
        partition->evictions = 0;
    }
    partition->ranking.choice = choice;
    partition->settings = *own;
    partition->state = PARTITION_LIVE;
    partitions->extent =
        (uint32_t)max_of(partitions->extent, (uint64_t)(partition - partitions->each) + 1);
}

static struct partition *slot_for(struct partitions *partitions, uint16_t tag) {
    PARTITION_EACH(partition, partitions)
        if (partition->settings.tag == tag)
            return partition;
    for (size_t i = 0; i < PARTITION_SLOTS; i++)
        if (partitions->each[i].state == PARTITION_VACANT)
            return &partitions->each[i];
    return NULL;
}

bool partitions_configure(struct partitions *partitions, const struct settings *settings) {
    PARTITION_EACH(partition, partitions)
        partition->state = PARTITION_LEAVING;
    const struct partition_settings usual = {DEFAULT_PARTITION_NAME, partitions->usable,
                                             settings->cache.policy, settings->cache.objective, 0};
    configure(partitions, &partitions->each[DEFAULT_PARTITION], &usual, settings);
    bool complete = true;
    for (uint32_t i = 0; i < settings->partitions.count + partitions->channel_count; i++) {
        const struct partition_settings *own =
            i < settings->partitions.count ? &settings->partitions.each[i]
                                           : &partitions->channels[i - settings->partitions.count];
        struct partition *partition = slot_for(partitions, own->tag);
        if (partition != NULL)
            configure(partitions, partition, own, settings);
        complete &= partition != NULL;
    }
    return complete;
}

void partitions_destroy(struct partitions *partitions) {
    PARTITION_EACH(partition, partitions)
        ranking_destroy(&partition->ranking);
}

uint8_t partitions_find(const struct partitions *partitions, uint16_t tag) {
    PARTITION_EACH(partition, partitions)
        if (partition->settings.tag == tag && partition->state == PARTITION_LIVE)
            return (uint8_t)(partition - partitions->each);
    return DEFAULT_PARTITION;
}

bool partitions_resume_some(struct partitions *partitions, tick_t now) {
    PARTITION_EACH(partition, partitions)
        if (ranking_resume_some(&partition->ranking, now))
            return true;
    partitions->is_resuming = false;
    return false;
}

static void dissolve_some(struct partition *leaving, struct ranking *usual, tick_t now) {
    for (unsigned work = 0; work < TRANSFERS_AT_ONCE && ranking_has_candidates(&leaving->ranking);
         work++) {
        struct item *item = ranking_victim(&leaving->ranking);
        if (item == NULL)
            continue;
        ranking_remove(&leaving->ranking, item, false);
        item->group = DEFAULT_PARTITION;
        ranking_put_back(usual, item, now);
    }
    if (leaving->ranking.count == 0) {
        ranking_destroy(&leaving->ranking);
        leaving->state = PARTITION_VACANT;
    }
}

bool partitions_catch_up(struct partitions *partitions, tick_t now) {
    struct ranking *usual = &partitions->each[DEFAULT_PARTITION].ranking;
    uint64_t taken = 0;
    bool more = false;
    PARTITION_EACH(partition, partitions) {
        more |= ranking_catch_up(&partition->ranking, now);
        taken += &partition->ranking != usual ? partition->ranking.weight : 0;
        if (partition->state == PARTITION_LEAVING) {
            more |= ranking_has_candidates(&partition->ranking);
            dissolve_some(partition, usual, now);
        }
    }
    usual->choice.capacity = excess(partitions->usable, taken);
    return more;
}
