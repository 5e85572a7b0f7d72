#include "control/config/config.h"

#include "control/config/check.h"
#include "control/config/check_sites.h"
#include "control/config/lists.h"
#include "control/config/sites_dir.h"
#include "control/config/values.h"
#include "control/tls/certificates.h"

static bool build_tables(struct settings_buffer *buffer, struct error *error) {
    struct settings *settings = &buffer->settings;
    const struct host_pattern *names = relative_items(&settings->access.names.each);
    uint32_t name_count = settings->access.names.each.count;
    settings->list_bytes = settings->tail_bytes;
    if (!rules_index(&settings->rules, tail_of(buffer)) ||
        !host_table_create(&settings->access.names.table, tail_of(buffer), name_count))
        return fail(error, TAIL_IS_FULL);
    for (uint32_t i = 0; i < name_count; i++)
        host_table_add(&settings->access.names.table, pattern_text(&names[i]), i);
    return true;
}

/* `fault` is about one of the site's own keys. */
static bool blame_site(struct document *document, const struct sites *sites, uint32_t number,
                       const struct config_fault *fault) {
    char key[sizeof fault->key + 32];
    *document->error = fault->error;
    if (number < sites->listed.count) {
        snprintf(key, sizeof key, "sites.[%u].%s", number, fault->key);
        return blame_path(document, document_root(document), key);
    }
    if (number >= sites->listed.count + sites->filed.count)
        return blame_path(document, document_root(document), "sites");
    struct document own;
    if (document_open(&own, relative_text(&site_at(sites, number)->file).data, document->error))
        blame_path(&own, document_root(&own), fault->key);
    document_close(&own);
    return false;
}

static bool compile_sites(struct reading *reading) {
    struct settings *settings = &reading->buffer->settings;
    struct config_fault fault;
    for (uint32_t i = 0; i < settings->sites.listed.count; i++)
        if (!site_finish(settings, site_at(&settings->sites, i), &fault))
            return blame_site(reading->document, &settings->sites, i, &fault);
    if (!read_sites_dir(reading))
        return false;
    for (uint32_t i = 0; i < site_count(&settings->sites); i++) {
        const char *key;
        if (!certificates_compile(site_at(&settings->sites, i), tail_of(reading->buffer), &key,
                                  &fault.error)) {
            snprintf(fault.key, sizeof fault.key, "%s", key);
            return blame_site(reading->document, &settings->sites, i, &fault);
        }
    }
    return true;
}

static bool check_default_sites(const struct settings *settings, struct config_fault *fault) {
    for (uint32_t i = 0; i < settings->listen.count; i++) {
        const char *name = settings->listen.each[i].default_site;
        const struct site *site =
            name[0] != '\0' ? site_named(&settings->sites, text_of(name)) : NULL;
        if (name[0] != '\0' && (site == NULL || !has_certificate(site)))
            return fail(fault_at(fault, "listen.[%u].default_site", i),
                        "no site that has a certificate is called \"%s\"", name);
    }
    return true;
}

static bool compile(struct reading *reading, const struct settings *running) {
    struct document *document = reading->document;
    struct settings *settings = &reading->buffer->settings;
    config_setting_t *root = document_root(document);
    struct config_fault fault;
    uint32_t culprit;
    memset(settings, 0, sizeof *settings);
    if (!read_group(reading, config_keys, root, settings))
        return false;
    if (!settings_finish(settings, &fault)) {
        *document->error = fault.error;
        return blame_path(document, root, fault.key);
    }
    if (!compile_sites(reading))
        return false;
    if (!build_tables(reading->buffer, document->error))
        return blame_path(document, root, "rules");
    if (!sites_index(reading->buffer, &culprit, &fault))
        return blame_site(document, &settings->sites, culprit, &fault);
    if (!check_default_sites(settings, &fault)) {
        *document->error = fault.error;
        return blame_path(document, root, fault.key);
    }
    const struct config_key *fixed = running ? settings_needing_restart(running, settings) : NULL;
    return fixed == NULL || fail(document->error, "changes only with a restart of umbeld") ||
           blame_path(document, root, fixed->name);
}

bool config_reload(const char *path, const struct settings *running, struct settings_buffer *buffer,
                   struct error *error) {
    struct document document;
    bool loaded = document_open(&document, path, error) &&
                  compile(&(struct reading){.document = &document, .buffer = buffer}, running);
    document_close(&document);
    return loaded;
}

bool config_load(const char *path, struct settings_buffer *buffer, struct error *error) {
    return config_reload(path, NULL, buffer, error);
}

bool config_state_dir(const char *path, char state_dir[STATE_DIR_MAX + 1]) {
    struct document document;
    struct error error;
    const char *given;
    bool is_read =
        document_open(&document, path, &error) &&
        config_setting_lookup_string(document_root(&document), "state_dir", &given) &&
        value_parse(key_named(config_keys, "state_dir"), text_of(given), state_dir, &error);
    document_close(&document);
    return is_read;
}

/* Frees the hash tables and the reverse listeners' sites, and the key's own list if that comes just
 * before them. So setting one key again and again does not fill the tail. */
static void trim_tail(struct settings_buffer *buffer, const struct config_key *key) {
    struct settings *settings = &buffer->settings;
    settings->tail_bytes = settings->list_bytes;
    if (key->is_in_tail &&
        key_item(key, settings, *key_count(key, settings)) == buffer->tail + settings->list_bytes)
        settings->tail_bytes -= *key_count(key, settings) * (uint32_t)key->size;
}

static bool set_key(struct settings_buffer *buffer, const char *name, struct text value,
                    struct error *error) {
    struct settings *settings = &buffer->settings;
    const struct config_key *key = key_named(config_keys, name);
    if (key == NULL)
        return fail_unknown_key(error, config_keys, name);
    if (!key->live)
        return fail(error, "changes only in the file, with a restart of umbeld");
    if (key->type == VALUE_GROUP || key->needs_reload)
        return fail(error, "changes only in the file, with umbelctl reload");
    trim_tail(buffer, key);
    if (!(key->capacity > 0 ? set_list(buffer, key, settings, value, error)
                            : value_parse(key, value, key_item(key, settings, 0), error)))
        return false;
    struct config_fault fault;
    if (!settings_finish(settings, &fault))
        return fail(error, "%s", fault.error.message);
    return build_tables(buffer, error) &&
           (sites_index(buffer, &(uint32_t){0}, &fault) || fail(error, "%s", fault.error.message));
}

bool config_set(struct settings_buffer *buffer, const char *name, struct text value,
                struct error *error) {
    return set_key(buffer, name, value, error) || fail(error, "%s: %s", name, error->message);
}
