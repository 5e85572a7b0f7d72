#include "control/config/sites_dir.h"

#include "control/config/check_sites.h"
#include "control/config/lists.h"

#include <dirent.h>
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>

#define SUFFIX ".conf"

/* Editors keep their own files under names that start with a dot or a '#'. */
static int is_site_file(const struct dirent *entry) {
    struct text name = text_of(entry->d_name);
    return name.len > strlen(SUFFIX) && name.data[0] != '.' && name.data[0] != '#' &&
           text_equal_nocase(text_after(name, name.len - strlen(SUFFIX)), TEXT(SUFFIX));
}

static void supply_name(config_setting_t *root, const char *file_name) {
    char name[NAME_MAX + 1];
    snprintf(name, sizeof name, "%.*s", (int)(strlen(file_name) - strlen(SUFFIX)), file_name);
    if (config_setting_get_member(root, "name") == NULL)
        config_setting_set_string(config_setting_add(root, "name", CONFIG_TYPE_STRING), name);
}

static bool read_site(struct reading *reading, const char *file_name, struct site *site) {
    struct document *document = reading->document;
    config_setting_t *root = document_root(document);
    struct config_fault fault;
    if (config_setting_get_member(root, "sites") != NULL)
        return fail(document->error,
                    "a file in sites_dir has the keys of one site, with no list around them") ||
               blame_path(document, root, "sites");
    supply_name(root, file_name);
    if (!read_group(reading, site_keys, root, site) ||
        !set_tail_string(reading->buffer, &site->file, text_of(document->path), document->error))
        return false;
    if (site_finish(&reading->buffer->settings, site, &fault))
        return true;
    *document->error = fault.error;
    return blame_path(document, root, fault.key);
}

static bool read_file(struct reading *reading, const char *file_name, struct site *site) {
    struct document *outer = reading->document, own;
    char path[PATH_MAX];
    struct stat status;
    snprintf(path, sizeof path, "%s/%s", reading->buffer->settings.sites_dir, file_name);
    if (stat(path, &status) == 0 && !S_ISREG(status.st_mode))
        return fail(outer->error, "%s: it is not a regular file", path);
    reading->document = &own;
    bool is_read = document_open(&own, path, outer->error) && read_site(reading, file_name, site);
    document_close(&own);
    reading->document = outer;
    return is_read;
}

static bool make_room(struct reading *reading, int count) {
    struct settings *settings = &reading->buffer->settings;
    struct error *error = reading->document->error;
    if (count < 0)
        return fail(error, "cannot read %s: %s", settings->sites_dir, strerror(errno));
    if (settings->sites.listed.count + (size_t)count > SITES_MAX)
        return fail(error, "there are more than %u sites", SITES_MAX);
    return relative_allocate(&settings->sites.filed, tail_of(reading->buffer), (size_t)count,
                             sizeof(struct site)) ||
           fail(error, TAIL_IS_FULL);
}

bool read_sites_dir(struct reading *reading) {
    struct settings *settings = &reading->buffer->settings;
    struct dirent **entries = NULL;
    if (settings->sites_dir[0] == '\0')
        return true;
    int count = scandir(settings->sites_dir, &entries, is_site_file, alphasort);
    bool is_read = make_room(reading, count) ||
                   blame_path(reading->document, document_root(reading->document), "sites_dir");
    for (int i = 0; i < count; i++) {
        is_read = is_read && read_file(reading, entries[i]->d_name,
                                       (struct site *)relative_items(&settings->sites.filed) + i);
        free(entries[i]);
    }
    free(entries);
    return is_read;
}
