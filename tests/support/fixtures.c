#include "tests/support/fixtures.h"

#include "cache/disk/shared.h"
#include "cache/mappings.h"
#include "control/config/config.h"

#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

struct scratch_file scratch_file(struct text contents) {
    struct scratch_file file = {.fd = memfd_create("scratch", 0)};
    ssize_t written = write(file.fd, contents.data, contents.len);
    ASSERT(written == (ssize_t)contents.len);
    snprintf(file.path, sizeof file.path, "/proc/self/fd/%d", file.fd);
    return file;
}

bool settings_from(struct text source, struct settings_buffer *settings, struct error *error) {
    struct scratch_file file = scratch_file(source);
    bool loaded = config_load(file.path, settings, error);
    close(file.fd);
    return loaded || fail(error, "umbel.conf%s", error->message + strlen(file.path));
}

void arena_create(struct arena *arena, uint64_t heap_bytes, uint32_t workers) {
    const struct arena_shape shape = {heap_bytes, workers, MIB, 2 * MIB};
    void *memory =
        mmap(NULL, arena_size(shape), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    ASSERT(memory != MAP_FAILED);
    arena_attach(arena, memory, shape, &fixed_seed);
    bool added = arena_add_mappings(arena);
    ASSERT(added);
    arena->disks->knowledge = DISKS_NONE;
    arena_begin_incarnation(arena);
}

void arena_destroy(struct arena *arena) {
    arena_drop_mappings(arena);
    munmap(arena->header, arena->size);
}

struct fields fields_from(const char *lines) {
    struct fields fields;
    fields_start(&fields, lines);
    fields.lines = text_of(lines);
    FIELD_EACH(field, &fields)
        fields_note(&fields, field.id, field.value);
    return fields;
}
