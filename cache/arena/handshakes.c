#include "cache/arena/handshakes.h"

#include "cache/base/clock.h"

#include <linux/futex.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

static void copy_path(char to[TLS_FILE_BYTES], const struct relative_array *path) {
    put(&(struct builder){.data = to, .capacity = TLS_FILE_BYTES - 1}, relative_text(path));
}

void order_files(struct handshake_order *order, const struct site *site, bool is_client) {
    const struct site_tls *tls = &site->tls;
    order->is_client = is_client;
    order->edition = is_client ? tls->origins_edition : tls->edition;
    for (size_t i = 0; i < (is_client ? 1 : COUNT_OF(tls->pairs)); i++) {
        const struct key_pair_paths *pair = is_client ? &tls->for_origins : &tls->pairs[i];
        copy_path(order->files.pairs[i].certificate, &pair->certificate);
        copy_path(order->files.pairs[i].key, &pair->key);
    }
    if (is_client)
        copy_path(order->files.authorities, &tls->origin_ca);
}

void order_identity(struct handshake_order *order, const char *path, uint64_t own_id,
                    bool is_client) {
    order->is_client = is_client;
    order->is_between_nodes = true;
    order->edition = own_id;
    snprintf(order->files.pairs[0].key, TLS_FILE_BYTES, "%s", path);
    order_name(order, TEXT(NODE_SERVER_NAME));
}

void order_name(struct handshake_order *order, struct text name) {
    put_lower(&(struct builder){.data = order->name, .capacity = HOST_MAX}, name);
}

void handshake_thread_wake(struct handshake_rings *rings, uint32_t worker) {
    uint32_t thread = load_relaxed(&rings->of_worker[worker].thread) % COUNT_OF(rings->threads);
    uint32_t *is_asleep = &rings->threads[thread].is_asleep;
    full_fence(); /* either it sees our message, or we see that it sleeps */
    if (load_relaxed(is_asleep)) {
        store_relaxed(is_asleep, false);
        syscall(SYS_futex, is_asleep, FUTEX_WAKE, 1, NULL, NULL, 0);
    }
}

void handshake_thread_sleep(struct handshake_rings *rings, uint32_t worker_count, uint32_t thread,
                            tick_t longest) {
    uint32_t *is_asleep = &rings->threads[thread].is_asleep;
    struct timespec timeout = timespec_of(longest);
    bool has_work = false;
    store_relaxed(is_asleep, true);
    full_fence();
    for (struct handshake_ring *ring = rings->of_worker; ring < rings->of_worker + worker_count;
         ring++)
        has_work |= ring->thread == thread && load_acquire(&ring->asked) != ring->answered;
    if (!has_work)
        syscall(SYS_futex, is_asleep, FUTEX_WAIT, true, &timeout, NULL, 0);
    store_relaxed(is_asleep, false);
}
