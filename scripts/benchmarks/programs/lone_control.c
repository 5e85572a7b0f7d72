/* A control plane without a data plane, whose store starts with a small object for each URL.
 * Usage: lone_control CONFIG [URL...] */
#include "cache/arena/snapshot.h"
#include "cache/base/clock.h"
#include "cache/mappings.h"
#include "cache/store/restore.h"
#include "control/cli/protocol.h"
#include "control/cli/server.h"
#include "control/config/config.h"
#include "control/control.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

static bool store_all(const struct arena *arena, char *const urls[]) {
    static struct reclaimer reclaimer;
    bool stored = true;
    reclaimer_init(&reclaimer, arena);
    for (; *urls != NULL; urls++) {
        while (!reclaimer.rescan.has_ended || !pages_borrow(&reclaimer.inventory.pages, 2))
            reclaimer_tick(&reclaimer, clock_ticks());
        struct object_spec spec = {.key = key_of_url(text_of(*urls)),
                                   .url = text_of(*urls),
                                   .variant = TEXT_INIT(""),
                                   .head = TEXT_INIT("HTTP/1.1 200 OK\r\nContent-Length: 2\r\n"),
                                   .length = 2,
                                   .freshness = {clock_wall(), 3600, 0},
                                   .status = 200};
        stored &= restore_small(&reclaimer.store, &spec, TEXT("ok"), 0);
    }
    reclaimer_destroy(&reclaimer);
    return stored;
}

static bool run(const char *path, char *const urls[], struct error *error) {
    static struct settings_buffer config;
    const struct settings *settings = &config.settings;
    struct arena arena;
    struct seed seed;
    char socket_path[256];
    if (sodium_init() < 0 || !config_load(path, &config, error))
        return false;
    const struct arena_shape shape = {settings->cache.memory, 1, MIB, MIB};
    randombytes_buf(&seed, sizeof seed);
    arena_attach(&arena, memory_shared(arena_size(shape)), shape, &seed);
    arena_thread_area(&arena, 0)->seen_epoch = UINT64_MAX; /* nobody reads through it */
    if (!arena_add_mappings(&arena) || !snapshot_publish(&arena, settings) ||
        !store_all(&arena, urls))
        return fail(error, "there is no room for the objects");
    mkdir(settings->state_dir, 0755);
    snprintf(socket_path, sizeof socket_path, "%s/" CLI_SOCKET_NAME, settings->state_dir);
    int listening = cli_listen(socket_path, error);
    return listening >= 0 && control_run(&arena, path, listening, error);
}

int main(int count, char *words[]) {
    struct error error = {"usage: lone_control CONFIG [URL...]"};
    signal(SIGPIPE, SIG_IGN);
    if (count > 1 && run(words[1], words + 2, &error))
        _Exit(EXIT_SUCCESS);
    log_line("%s", error.message);
    return EXIT_FAILURE;
}
