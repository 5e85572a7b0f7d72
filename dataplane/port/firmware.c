#include "dataplane/port/firmware.h"

#include "cache/base/pool.h"
#include "firmware/hint.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <linux/if_link.h>
#include <net/if.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>
#include <xdp/libxdp.h>

#define MAPS_MAX 16

extern const char firmware_start[], firmware_end[];

static bool is_named(const struct xdp_program *program, const char *name) {
    return program != NULL && xdp_program__name(program) != NULL &&
           strcmp(xdp_program__name(program), name) == 0;
}

void firmware_clear_remains(const char *interface, bool wants_firmware) {
    /* These libraries warn at every start of what is in order. DPDK reports real failures. */
    if (getenv("UMBEL_XDP_LOG") == NULL) {
        libbpf_set_print(NULL);
        libxdp_set_print(NULL);
    }
    struct xdp_multiprog *all = xdp_multiprog__get_from_ifindex((int)if_nametoindex(interface));
    if (libxdp_get_error(all) != 0)
        return;
    struct xdp_program *only = xdp_multiprog__is_legacy(all) ? xdp_multiprog__main_prog(all)
                               : xdp_multiprog__program_count(all) == 1
                                   ? xdp_multiprog__next_prog(NULL, all)
                                   : NULL;
    if (is_named(only, FIRMWARE_NAME) || (wants_firmware && is_named(only, "xsk_def_prog")))
        xdp_multiprog__detach(all);
    xdp_multiprog__close(all);
}

/* It stays open, for as long as the path is wanted. */
static bool lay_out_our_own(struct firmware *firmware, struct error *error) {
    int fd = memfd_create("umbel-firmware", MFD_CLOEXEC);
    snprintf(firmware->path, sizeof firmware->path, "/proc/self/fd/%d", fd);
    return (fd >= 0 && write(fd, firmware_start, (size_t)(firmware_end - firmware_start)) ==
                           firmware_end - firmware_start) ||
           fail(error, "cannot copy the program: %s", strerror(errno));
}

static bool try_out(struct bpf_object *object, int interface, struct error *error) {
    struct bpf_program *program = bpf_object__next_program(object, NULL);
    if (program == NULL || strcmp(bpf_program__name(program), FIRMWARE_NAME) != 0 ||
        bpf_object__find_map_by_name(object, "xsks_map") == NULL)
        return fail(error, "expected a program named " FIRMWARE_NAME ", and a map named xsks_map");
    int result = bpf_object__load(object);
    if (result != 0)
        return fail(error, "the kernel did not load the program: %s; UMBEL_XDP_LOG=1 shows more",
                    strerror(-result));
    result = bpf_xdp_attach(interface, bpf_program__fd(program), XDP_FLAGS_UPDATE_IF_NOEXIST, NULL);
    if (result != 0)
        return fail(error, "the interface did not take the program: %s",
                    result == -EBUSY || result == -EEXIST ? "it has another" : strerror(-result));
    bpf_xdp_detach(interface, 0, NULL);
    return true;
}

bool firmware_prepare(struct firmware *firmware, const char *interface, const char *program,
                      struct error *error) {
    snprintf(firmware->path, sizeof firmware->path, "%s", program);
    bool works = program[0] == '\0'
                     ? lay_out_our_own(firmware, error)
                     : strpbrk(program, ",=") == NULL ||
                           fail(error, "DPDK takes no comma or = in the program's path");
    struct bpf_object *object = works ? bpf_object__open_file(firmware->path, NULL) : NULL;
    if (works && object == NULL)
        fail(error, "cannot read %s: %s", firmware->path,
             errno >= __LIBBPF_ERRNO__START ? "it is no BPF object" : strerror(errno));
    works = object != NULL && try_out(object, (int)if_nametoindex(interface), error);
    bpf_object__close(object);
    if (!works)
        *firmware = (struct firmware){0};
    return works;
}

static int find_ports_map(uint32_t program_id) {
    uint32_t ids[MAPS_MAX] = {0};
    struct bpf_prog_info program = {.nr_map_ids = MAPS_MAX, .map_ids = (uintptr_t)ids};
    int fd = bpf_prog_get_fd_by_id(program_id);
    bpf_obj_get_info_by_fd(fd, &program, &(uint32_t){sizeof program});
    close(fd);
    for (size_t i = 0; i < MAPS_MAX && ids[i] != 0; i++) {
        struct bpf_map_info map = {0};
        fd = bpf_map_get_fd_by_id(ids[i]);
        if (bpf_obj_get_info_by_fd(fd, &map, &(uint32_t){sizeof map}) == 0 &&
            strcmp(map.name, "ports") == 0 && map.key_size == sizeof(uint32_t) &&
            map.value_size == sizeof(uint64_t))
            return fd;
        close(fd);
    }
    return -1;
}

void firmware_adopt(struct firmware *firmware, const char *interface) {
    struct bpf_xdp_query_opts attached = {.sz = sizeof attached};
    bpf_xdp_query((int)if_nametoindex(interface), 0, &attached);
    firmware->place = attached.hw_prog_id != 0    ? FIRMWARE_ON_NIC
                      : attached.drv_prog_id != 0 ? FIRMWARE_IN_DRIVER
                                                  : FIRMWARE_IN_KERNEL;
    const uint32_t program_in[] = {[FIRMWARE_ON_NIC] = attached.hw_prog_id,
                                   [FIRMWARE_IN_DRIVER] = attached.drv_prog_id,
                                   [FIRMWARE_IN_KERNEL] = attached.skb_prog_id};
    firmware->ports_map = find_ports_map(program_in[firmware->place]);
    firmware->told = memory_zeroed(PORT_WORDS, sizeof *firmware->told);
}

static void mark(uint64_t words[], uint64_t port, enum port_use use) {
    words[port / PORTS_PER_WORD] |= (uint64_t)use << port % PORTS_PER_WORD * 2;
}

void firmware_follow(struct firmware *firmware, const struct settings *settings, bool hashes) {
    uint64_t wanted[PORT_WORDS] = {0};
    if (firmware->place == FIRMWARE_NOWHERE)
        return;
    for (uint32_t i = 0; hashes && i < settings->listen.count; i++)
        if (settings->listen.each[i].mode != MODE_SNI)
            mark(wanted, settings->listen.each[i].port, PORT_FOR_HTTP);
    if (hashes && settings->icp.port != 0)
        mark(wanted, settings->icp.port, PORT_FOR_ICP);
    for (uint32_t i = 0; i < PORT_WORDS; i++)
        if (wanted[i] != firmware->told[i] &&
            bpf_map_update_elem(firmware->ports_map, &i, &wanted[i], BPF_ANY) == 0)
            firmware->told[i] = wanted[i];
}
