#include "host/hugepages.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/mman.h>
#include <numaif.h>
#include <signal.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define PAUSE (10 * MILLISECOND)
#define RESTART_PATIENCE (1500 * MILLISECOND)
#define START_PATIENCE (30 * SECOND)
/* Left on a node for the workers' tables, and so that DPDK can borrow there later. */
#define NODE_HEADROOM (256 * MIB)

static struct fact pool_file(int node, uint64_t page_bytes, const char *name) {
    struct fact path, top = {"/sys/kernel/mm"};
    if (node != ANY_NODE && node_count() > 1)
        snprintf(top.string, sizeof top.string, NUMA_NODES "node%d", node);
    snprintf(path.string, sizeof path.string, "%.64s/hugepages/hugepages-%" PRIu64 "kB/%s",
             top.string, page_bytes / KIB, name);
    return path;
}

static uint64_t pool_count(int node, uint64_t page_bytes, const char *name) {
    long count = number_in(fact_in("%s", pool_file(node, page_bytes, name).string));
    return count > 0 ? (uint64_t)count : 0;
}

static uint64_t pool_size(int node) {
    return pool_count(node, HUGEPAGE_BYTES, "nr_hugepages");
}

static void write_pool(int node, const char *name, uint64_t pages) {
    int fd = open(path_of("%s", pool_file(node, HUGEPAGE_BYTES, name).string).string,
                  O_WRONLY | O_CLOEXEC);
    if (fd >= 0) {
        dprintf(fd, "%" PRIu64 "\n", pages);
        close(fd);
    }
}

uint64_t node_pages_total(const struct node_pages *pages) {
    uint64_t total = 0;
    for (int node = 0; node < NUMA_NODES_MAX; node++)
        total += pages->on[node];
    return total;
}

uint64_t hugepages_set_aside(int node, uint64_t page_bytes) {
    return excess(pool_count(node, page_bytes, "nr_hugepages"),
                  pool_count(node, page_bytes, "surplus_hugepages"));
}

uint64_t hugepages_unclaimed(int node, uint64_t page_bytes) {
    return min_of(pool_count(node, page_bytes, "free_hugepages"),
                  excess(pool_count(ANY_NODE, page_bytes, "free_hugepages"),
                         pool_count(ANY_NODE, page_bytes, "resv_hugepages")));
}

struct fact hugepages_boot_words(const struct node_pages *pages) {
    struct fact words = {""};
    struct builder out = BUILDER_ON(words.string);
    put(&out, TEXT("hugepagesz=2M hugepages"));
    char separator = '=';
    for (int node = 0; node < node_count(); node++) {
        if (node_count() == 1)
            put_format(&out, "=%" PRIu64, pages->on[0]);
        else if (pages->on[node] > 0)
            put_format(&out, "%c%d:%" PRIu64, separator, node, pages->on[node]);
        if (pages->on[node] > 0)
            separator = ',';
    }
    return words;
}

/* Instances that start together take turns, by locking a file that every namespace shares and only
 * root can open. A restart must be quick, so it does not wait out a slow turn. */
struct hugepage_loan hugepages_begin(bool is_restart) {
    tick_t patience = is_restart ? RESTART_PATIENCE : START_PATIENCE;
    int lock = open("/proc/vmallocinfo", O_RDONLY | O_CLOEXEC);
    for (tick_t waited = 0; lock >= 0 && flock(lock, LOCK_EX | LOCK_NB) != 0 && waited < patience;
         waited += PAUSE)
        usleep(PAUSE);
    return (struct hugepage_loan){.lock = lock};
}

/* Before Linux 6.7, a node's own file miscounts when other nodes have surplus pages. So it is used
 * only to free pages, and those in use are then made surplus through the memory policy. */
static void restore_pool(const struct node_pages *before) {
    if (node_count() == 1) {
        write_pool(ANY_NODE, "nr_hugepages", before->on[0]);
        return;
    }
    for (int node = 0; node < node_count(); node++) {
        uint64_t used = pool_size(node) - pool_count(node, HUGEPAGE_BYTES, "free_hugepages");
        write_pool(node, "nr_hugepages", max_of(before->on[node], used));
    }
    for (int node = 0; node < node_count(); node++) {
        uint64_t over = excess(hugepages_set_aside(node, HUGEPAGE_BYTES), before->on[node]);
        if (over > 0 &&
            set_mempolicy(MPOL_BIND, &(unsigned long){1UL << node}, NUMA_NODES_MAX + 1) == 0)
            write_pool(ANY_NODE, "nr_hugepages_mempolicy",
                       hugepages_set_aside(ANY_NODE, HUGEPAGE_BYTES) - over);
    }
}

/* It waits for the pipe to close, and only SIGKILL ends it sooner. */
static bool start_settler(struct hugepage_loan *loan) {
    struct node_pages before = {0};
    int ends[2];
    for (int node = 0; node < node_count(); node++)
        before.on[node] = hugepages_set_aside(node, HUGEPAGE_BYTES);
    if (pipe2(ends, O_CLOEXEC) != 0)
        return false;
    pid_t pid = fork();
    if (pid == 0) {
        sigset_t all;
        sigfillset(&all);
        sigprocmask(SIG_BLOCK, &all, NULL);
        setsid();
        close(ends[1]);
        if (loan->held != NULL)
            munmap(loan->held, loan->held_bytes);
        while (read(ends[0], &(char){0}, 1) < 0 && errno == EINTR) {
        }
        restore_pool(&before);
        _exit(0);
    }
    close(ends[0]);
    if (pid < 0) {
        close(ends[1]);
        return false;
    }
    loan->settler = pid;
    loan->pipe = ends[1];
    return true;
}

static void grow_pool(struct hugepage_loan *loan, int node, uint64_t pages) {
    if (pages == 0 || geteuid() != 0 ||
        pages * HUGEPAGE_BYTES >= meminfo_bytes(ANY_NODE, "MemAvailable") ||
        (loan->settler == 0 && !start_settler(loan)))
        return;
    write_pool(ANY_NODE, "nr_hugepages", pool_size(ANY_NODE)); /* now none is surplus */
    write_pool(node, "nr_hugepages", pool_size(node) + pages);
}

static uint64_t lacking(int node, uint64_t needed) {
    return excess(needed, hugepages_unclaimed(node, HUGEPAGE_BYTES));
}

static bool have_enough(int node, uint64_t needed, struct error *error) {
    char where[32] = "";
    if (node != ANY_NODE && node_count() > 1)
        snprintf(where, sizeof where, " on NUMA node %d", node);
    return lacking(node, needed) == 0 ||
           fail(error,
                "%" PRIu64 " hugepages of 2 MiB are needed%s, and %s; `umbelctl doctor` says how "
                "to set them aside",
                needed, where,
                geteuid() == 0 ? "the kernel could not find them" : "only root can add them");
}

bool hugepages_borrow_on(struct hugepage_loan *loan, const struct node_pages *pages,
                         struct error *error) {
    for (int node = 0; node < node_count(); node++) {
        grow_pool(loan, node, lacking(node, pages->on[node]));
        if (!have_enough(node, pages->on[node], error))
            return false;
    }
    return true;
}

static uint64_t pages_to_spare(int node) {
    uint64_t room = meminfo_bytes(node, "MemFree") + meminfo_bytes(node, "Inactive(file)") +
                    meminfo_bytes(node, "Active(file)");
    return excess(room, NODE_HEADROOM) / HUGEPAGE_BYTES;
}

bool hugepages_borrow(struct hugepage_loan *loan, uint64_t pages, int preferred,
                      struct error *error) {
    int count = node_count();
    for (int i = 0; preferred != ANY_NODE && count > 1 && i < count; i++) {
        int node = (preferred + i) % count;
        grow_pool(loan, node, min_of(lacking(ANY_NODE, pages), pages_to_spare(node)));
    }
    grow_pool(loan, ANY_NODE, lacking(ANY_NODE, pages));
    return have_enough(ANY_NODE, pages, error);
}

void hugepages_hold(struct hugepage_loan *loan, const struct node_pages *pages) {
    size_t bytes = node_pages_total(pages) * HUGEPAGE_BYTES;
    char *at = hugepages_borrow_on(loan, pages, &(struct error){0})
                   ? mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                          MAP_SHARED | MAP_ANONYMOUS | MAP_HUGETLB | MAP_HUGE_2MB, -1, 0)
                   : MAP_FAILED;
    if (at == MAP_FAILED)
        return;
    loan->held = at;
    loan->held_bytes = bytes;
    for (int node = 0; node < node_count(); at += pages->on[node++] * HUGEPAGE_BYTES) {
        size_t len = pages->on[node] * HUGEPAGE_BYTES;
        mbind(at, len, MPOL_PREFERRED, &(unsigned long){1UL << node}, NUMA_NODES_MAX + 1, 0);
        madvise(at, len, MADV_POPULATE_WRITE);
    }
}

void hugepages_settle(struct hugepage_loan *loan) {
    if (loan->held != NULL)
        munmap(loan->held, loan->held_bytes);
    if (loan->settler != 0) {
        close(loan->pipe);
        while (waitpid(loan->settler, NULL, 0) < 0 && errno == EINTR) {
        }
    }
    if (loan->lock >= 0)
        close(loan->lock);
}
