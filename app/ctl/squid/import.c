#include "app/ctl/commands.h"
#include "app/ctl/print/result.h"
#include "app/ctl/squid/translation.h"
#include "control/cli/json_text.h"
#include "control/config/config.h"
#include "control/text/source.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

/* A line that ends in a backslash goes on in the next. */
static void take_line(struct text *rest, unsigned *number, struct squid_line *line) {
    line->count = 0;
    for (bool goes_on = true; goes_on && rest->len > 0;) {
        struct text text = text_trim(text_cut(rest, '\n'));
        ++*number;
        goes_on = text.len > 0 && text_end(text)[-1] == '\\' && text.data[0] != '#';
        for (text.len -= goes_on; (text = text_trim(text)).len > 0 && text.data[0] != '#';
             line->count++) {
            size_t len = 0;
            while (len < text.len && !is_blank(text.data[len]))
                len++;
            line->words[min_of(line->count, SQUID_WORDS_MAX - 1)] = take_text(&text, len);
        }
    }
}

static json_t *translate_all(struct translation *translation, const char *source) {
    static struct squid_line line;
    json_t *left = json_array();
    unsigned number = 0;
    for (struct text rest = text_of(source); rest.len > 0;) {
        unsigned first = number + 1;
        struct error why;
        take_line(&rest, &number, &line);
        if (line.count == 0)
            continue;
        bool is_translated = translate_line(translation, &line, &why);
        if (!is_translated || translation->remark != NULL)
            json_array_append_new(
                left,
                json_pack("{si so sb so}", "line", first, "text",
                          json_text(text_first(text_trim(source_line(source, first)), 200)),
                          "partly", is_translated, "why",
                          json_text(text_of(is_translated ? translation->remark : why.message))));
    }
    json_array_extend(translation->site_rules, translation->lifetime_rules);
    if (json_array_size(translation->site_rules) > 0)
        json_object_set(translation->config, "rules", translation->site_rules);
    if (json_object_get(translation->config, "listen") == NULL)
        json_object_set_new(translation->config, "listen", json_pack("[{si}]", "port", 3128));
    return left;
}

static void write_value(FILE *out, json_t *value) {
    bool has_groups = json_is_object(json_array_get(value, 0));
    const char *name;
    size_t index;
    json_t *each;
    if (json_is_object(value)) {
        fputs("{ ", out);
        json_object_foreach(value, name, each) {
            fprintf(out, "%s = ", name);
            write_value(out, each);
            fputs("; ", out);
        }
        fputs("}", out);
    } else if (json_is_array(value)) {
        fputs(has_groups ? "( " : "[ ", out);
        json_array_foreach(value, index, each) {
            fputs(index == 0 ? "" : has_groups ? ",\n               " : ", ", out);
            write_value(out, each);
        }
        fputs(has_groups ? " )" : " ]", out);
    } else {
        json_dumpf(value, out, JSON_ENCODE_ANY);
    }
}

/* From malloc(). */
static char *config_text(json_t *config) {
    char *text;
    size_t len;
    const char *name;
    json_t *value;
    FILE *out = open_memstream(&text, &len);
    fputs("# From a squid.conf, which has nothing for ports and workers: umbelctl init gives "
          "those.\n# " AF_XDP_COST "\n",
          out);
    json_object_foreach(config, name, value) {
        fprintf(out, "%-10s = ", name);
        write_value(out, value);
        fputs(";\n", out);
    }
    fclose(out);
    return text;
}

static bool would_load(const char *text, struct error *error) {
    static struct settings_buffer settings;
    char path[32];
    int fd = memfd_create("imported", MFD_CLOEXEC);
    int len = snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    bool loads = dprintf(fd, "%s", text) > 0 && config_load(path, &settings, error);
    close(fd);
    return loads ||
           fail(error, "the result needs mending at its line %s", error->message + len + 1);
}

bool import_squid(const struct invocation *invocation, struct error *error) {
    struct translation translation;
    char *source = source_read(invocation->words[1], error);
    if (source == NULL)
        return false;
    translation_init(&translation);
    json_t *left = translate_all(&translation, source);
    char *text = config_text(translation.config);
    bool loads = would_load(text, error);
    if (invocation->json)
        print_result(COMMAND_import_squid,
                     json_pack("{ss so ss?}", "config", text, "untranslated", left, "error",
                               loads ? NULL : error->message),
                     true);
    else
        fputs(text, stdout);
    fflush(stdout);
    for (size_t i = 0; !invocation->json && i < json_array_size(left); i++) {
        const json_t *each = json_array_get(left, i);
        log_line("line %.0f %s: `%s`: %s", number_at(each, "line"),
                 is_true_at(each, "partly") ? "in part" : "left out", string_at(each, "text"),
                 string_at(each, "why"));
    }
    if (invocation->json)
        error->message[0] = '\0';
    free(text);
    free(source);
    return loads;
}
