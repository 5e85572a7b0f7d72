/* Whether the arena and the packet buffers fit, and have hugepages where they want them. */
#include "app/ctl/setup/examination.h"
#include "host/arena_file.h"
#include "host/buffers.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

/* So that a small change to the configuration needs no reboot. */
#define PAGES_ADVISED_IN 32

/* umbeld keeps its own threads off the workers' CPUs, if that leaves any. */
static int housekeeping_node(const struct core_list *cores) {
    cpu_set_t cpus = cpus_in(fact_in("/sys/devices/system/cpu/online"));
    for (uint32_t i = 0; i < cores->count; i++)
        CPU_CLR(cores->each[i], &cpus);
    return node_of_cpu(first_cpu(&cpus));
}

/* On the first port's node, up to three quarters of its memory, and then on the next. */
static void add_arena(struct node_pages *pages, uint64_t arena_pages, int home) {
    for (int i = 0; i < node_count(); i++) {
        int node = (home + i) % node_count();
        uint64_t room = meminfo_bytes(node, "MemTotal") / 4 * 3 / HUGEPAGE_BYTES,
                 taken = min_of(arena_pages, excess(room, pages->on[node]));
        pages->on[node] += taken;
        arena_pages -= taken;
    }
    pages->on[home] += arena_pages;
}

/* A node's memory differs a little from one boot to the next, and with it the best spread. So an
 * eighth of its share of the arena may lie elsewhere. */
static uint64_t pages_missing(const struct node_pages *buffers, const struct node_pages *wanted) {
    uint64_t missing = 0;
    for (int node = 0; node < node_count(); node++)
        missing += excess(wanted->on[node] - (wanted->on[node] - buffers->on[node]) / 8,
                          hugepages_set_aside(node, HUGEPAGE_BYTES));
    return max_of(missing,
                  excess(node_pages_total(wanted), hugepages_set_aside(ANY_NODE, HUGEPAGE_BYTES)));
}

static void examine_pool(struct examination *exam, const struct node_pages *buffers,
                         uint64_t arena_pages, uint64_t kept_pages, int home) {
    struct node_pages wanted = *buffers;
    add_arena(&wanted, arena_pages, home);
    uint64_t total = node_pages_total(&wanted), missing = pages_missing(buffers, &wanted);
    for (int node = 0; node < node_count(); node++)
        wanted.on[node] = round_up(wanted.on[node], PAGES_ADVISED_IN);
    uint64_t unused = hugepages_unclaimed(ANY_NODE, HUGEPAGE_BYTES) + kept_pages;
    if (missing == 0 && exam->running == NULL && unused < total)
        note(exam, "hugepages", WARNING,
             "%" PRIu64 " of 2 MiB are needed, and others have left only %" PRIu64
             "; umbeld will try to add more\nstop what uses them, or set more aside",
             total, unused);
    else if (missing == 0)
        note(exam, "hugepages", FINE, "%" PRIu64 " of 2 MiB are set aside, for %" PRIu64,
             hugepages_set_aside(ANY_NODE, HUGEPAGE_BYTES), total);
    else
        note(exam, "hugepages", WARNING,
             "%" PRIu64 " of 2 MiB are needed, of which %" PRIu64
             " are not set aside%s; umbeld will try to add them\n"
             "in place of any other count of 2 MiB pages, add %s" ON_THE_COMMAND_LINE,
             total, missing, node_count() > 1 ? " on the right NUMA node" : "",
             hugepages_boot_words(&wanted).string);
}

/* Returns the bytes that it holds already. */
static uint64_t examine_kept(struct examination *exam) {
    struct arena_file file;
    struct arena_header header;
    struct stat status = {0};
    struct error error;
    int fd = arena_file_find(exam->settings->name, &file)
                 ? open(file.path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC)
                 : -1;
    if (fd < 0)
        return 0;
    if (!arena_file_check(&file, fd, &header, &error))
        note(exam, "memory", FAULT, "%s\nrun: rm %s", error.message, quoted(file.path).string);
    fstat(fd, &status);
    close(fd);
    return (uint64_t)status.st_size;
}

void examine_memory(struct examination *exam) {
    const struct settings *settings = exam->settings;
    int own_node = housekeeping_node(&settings->workers.cores);
    struct node_pages pages = buffer_pages(settings, own_node);
    uint64_t arena = arena_size(arena_shape_for(settings)),
             needed = arena + node_pages_total(&pages) * HUGEPAGE_BYTES, kept = examine_kept(exam),
             room = meminfo_bytes(ANY_NODE, "MemAvailable") + kept;
    bool wants_huge = settings->cache.hugepages != HUGEPAGES_OFF,
         has_gigantic = (exam->running != NULL || kept != 0
                             ? hugepages_set_aside
                             : hugepages_unclaimed)(ANY_NODE, GIB) >= hugepages_for(arena, GIB);
    if (wants_huge)
        room += hugepages_unclaimed(ANY_NODE, HUGEPAGE_BYTES) * HUGEPAGE_BYTES +
                (has_gigantic ? hugepages_unclaimed(ANY_NODE, GIB) * GIB : 0);
    if (exam->running != NULL) /* which will give back what it has */
        room = meminfo_bytes(ANY_NODE, "MemTotal");
    if (needed > room) {
        note(exam, "memory", FAULT,
             "it needs %" PRIu64 " MiB, and can have %" PRIu64 "\nlower cache.memory", needed / MIB,
             room / MIB);
    } else if (!wants_huge) {
        note(exam, "hugepages", has_physical_port(settings) ? FAULT : WARNING,
             "they are turned off, which is slower, and the pci driver needs them\nset "
             "cache.hugepages = \"auto\"");
    } else {
        examine_pool(exam, &pages, has_gigantic ? 0 : hugepages_for(arena, HUGEPAGE_BYTES),
                     kept / HUGEPAGE_BYTES, device_node(&settings->ports.each[0].device, own_node));
    }
}
