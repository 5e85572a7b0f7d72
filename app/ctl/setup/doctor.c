/* doctor: whether this machine can run a configuration well, and how to mend what it cannot. */
#include "app/ctl/ask.h"
#include "app/ctl/print/result.h"
#include "app/ctl/setup/examination.h"
#include "cache/base/clock.h"
#include "control/cli/json_text.h"
#include "control/config/config.h"
#include "control/tls/certificates.h"
#include "control/trust/credentials.h"

#include <stdarg.h>

void note(struct examination *exam, const char *topic, enum grade grade, const char *format, ...) {
    static const char *const grades[] = {"ok", "warning", "fault"};
    char said[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(said, sizeof said, format, arguments);
    va_end(arguments);
    struct text fix = text_of(said), finding = text_cut(&fix, '\n');
    json_array_append_new(exam->findings,
                          json_pack("{ss ss so so}", "check", topic, "result", grades[grade],
                                    "finding", json_text(finding), "fix",
                                    fix.len > 0 ? json_text(fix) : json_null()));
    exam->has_fault |= grade == FAULT;
}

struct fact quoted(const char *word) {
    struct fact fact = {""};
    struct builder out = {.data = fact.string, .capacity = sizeof fact.string - 1};
    for (const char *at = word; *at != '\0'; at++) {
        bool is_plain = is_letter(*at) || is_digit(*at) || strchr("/._-:", *at) != NULL;
        put_format(&out, "%s%c", is_plain ? "" : "\\", *at);
    }
    return fact;
}

static void warn_of_certificate(void *exam, const char *message) {
    note(exam, "tls", WARNING, "%s", message);
}

static void examine_certificates(struct examination *exam) {
    size_t before = json_array_size(exam->findings);
    struct error error;
    if (!certificates_check_keys(exam->settings, &error))
        note(exam, "tls", FAULT, "%s", error.message);
    certificates_review(exam->settings, clock_wall(), warn_of_certificate, exam);
    if (exam->settings->sites.uses_tls && json_array_size(exam->findings) == before)
        note(exam, "tls", FINE, "each certificate is current, and has its key and its issuer");
}

static void examine(struct examination *exam, struct settings_buffer *config) {
    const struct settings *settings = &config->settings;
    const char *path = exam->config_path;
    struct credentials credentials;
    struct error error;
    if (!config_load(path, config, &error) ||
        !credentials_load(&credentials, &settings->trust, &error)) {
        note(exam, "config", FAULT, "%s\nmend that, or write a new file with: umbelctl init",
             error.message);
        return;
    }
    credentials_release(&credentials);
    note(exam, "config", FINE, "%s is valid", path);
    exam->running = ask(settings->state_dir, (const char *const[]){"status"}, 1, &error);
    examine_memory(exam);
    examine_ports(exam);
    examine_cores(exam);
    examine_user(exam);
    examine_certificates(exam);
    examine_listeners(exam);
    json_decref(exam->running);
}

bool examine_machine(const struct invocation *invocation, struct error *error) {
    static struct settings_buffer config;
    struct examination exam = {
        .settings = &config.settings,
        .config_path = invocation->word_count > 1 ? invocation->words[1] : USUAL_CONFIG,
        .findings = json_array(),
    };
    examine(&exam, &config);
    json_t *result = json_pack("{sb so}", "ok", !exam.has_fault, "findings", exam.findings);
    if (invocation->json)
        print_result(COMMAND_doctor, result, true);
    for (size_t i = 0; !invocation->json && i < json_array_size(exam.findings); i++) {
        const json_t *each = json_array_get(exam.findings, i);
        printf("%-8s %-11s %s\n", string_at(each, "result"), string_at(each, "check"),
               string_at(each, "finding"));
        if (string_at(each, "fix") != NULL)
            printf("%-8s %-11s %s\n", "", "  to fix:", string_at(each, "fix"));
    }
    json_decref(result);
    error->message[0] = '\0';
    return !exam.has_fault;
}
