/* The filter is compiled and the file is written here, with the user's own rights. */
#include "app/ctl/ask.h"
#include "cache/arena/inspection.h"
#include "cache/base/clock.h"

#include <inttypes.h>
#include <pcap/pcap.h>
#include <signal.h>
#include <sodium.h>
#include <unistd.h>

#define POLL_PAUSE (5 * MILLISECOND)

struct recording {
    const struct invocation *invocation;
    pcap_dumper_t *file;
    char session[24];
    char program[2 * sizeof(struct filter_step) * FILTER_STEPS_MAX + 1];
    tick_t clock_offset; /* from the monotonic clock to the real one */
    uint64_t frames;
    json_int_t dropped_before, dropped;
};

static volatile sig_atomic_t interrupted;

static void on_signal(int number) {
    interrupted = number;
}

static bool compile(struct recording *recording, pcap_t *pcap, struct error *error) {
    char expression[4 * KIB] = "";
    struct builder out = BUILDER_ON(expression);
    for (int i = 2; i < recording->invocation->word_count; i++)
        put_format(&out, "%s ", recording->invocation->words[i]);
    struct bpf_program program;
    if (pcap_compile(pcap, &program, expression, true, PCAP_NETMASK_UNKNOWN) != 0)
        return fail(error, "%s; see `man pcap-filter`", pcap_geterr(pcap));
    bool fits = !out.overflowed && program.bf_len <= FILTER_STEPS_MAX;
    if (fits)
        sodium_bin2hex(recording->program, sizeof recording->program,
                       (const uint8_t *)program.bf_insns,
                       program.bf_len * sizeof *program.bf_insns);
    pcap_freecode(&program);
    return fits || fail(error, "the filter is too long");
}

static bool has_enough(const struct recording *recording) {
    return recording->invocation->count != 0 && recording->frames >= recording->invocation->count;
}

static void write_frame(struct recording *recording, const json_t *frame) {
    const json_t *hex = json_array_get(frame, 2);
    uint8_t bytes[CAPTURE_BYTES];
    size_t len = 0;
    sodium_hex2bin(bytes, sizeof bytes, json_string_value(hex), json_string_length(hex), NULL, &len,
                   NULL);
    tick_t at = (tick_t)json_integer_value(json_array_get(frame, 0)) + recording->clock_offset;
    struct pcap_pkthdr header = {{(time_t)(at / SECOND), (suseconds_t)(at % SECOND)},
                                 (uint32_t)len,
                                 (uint32_t)json_integer_value(json_array_get(frame, 1))};
    pcap_dump((uint8_t *)recording->file, &header, bytes);
    recording->frames++;
}

/* Starts or renews the capture, or with `last` ends it, and writes what has come. */
static bool collect(struct recording *recording, bool last, struct error *error) {
    const char *words[] = {"capture_frames", recording->session, recording->program};
    json_t *answer = ask(recording->invocation->socket, words, last ? 2 : 3, error), *frame;
    if (answer == NULL)
        return false;
    size_t index;
    json_array_foreach(json_object_get(answer, "frames"), index, frame)
        if (recording->file != NULL && !has_enough(recording))
            write_frame(recording, frame);
    recording->dropped = json_integer_value(json_object_get(answer, "dropped"));
    json_decref(answer);
    return recording->file == NULL || pcap_dump_flush(recording->file) == 0 ||
           fail(error, "cannot write the capture");
}

static bool record(struct recording *recording, pcap_t *pcap, struct error *error) {
    const struct invocation *invocation = recording->invocation;
    if (!compile(recording, pcap, error) || !collect(recording, false, error))
        return false;
    recording->dropped_before = recording->dropped;
    if ((recording->file = pcap_dump_open(pcap, invocation->words[1])) == NULL) {
        collect(recording, true, error);
        return fail(error, "%s", pcap_geterr(pcap));
    }
    log_line("capturing to %s; Ctrl-C stops", invocation->words[1]);
    tick_t until =
        invocation->seconds != 0 ? clock_ticks() + invocation->seconds * SECOND : UINT64_MAX;
    bool sound = true;
    for (; sound && !interrupted && !has_enough(recording) && clock_ticks() < until;
         usleep(POLL_PAUSE))
        sound = collect(recording, false, error);
    return sound && collect(recording, true, error);
}

bool capture_traffic(const struct invocation *invocation, struct error *error) {
    static struct recording recording;
    recording.invocation = invocation;
    recording.clock_offset = (tick_t)clock_wall() * MILLISECOND - clock_ticks();
    snprintf(recording.session, sizeof recording.session, "%" PRIu64, clock_ticks());
    signal(SIGINT, on_signal);
    signal(SIGTERM, on_signal);
    pcap_t *pcap = pcap_open_dead(DLT_EN10MB, CAPTURE_BYTES);
    bool recorded = record(&recording, pcap, error);
    pcap_close(pcap);
    json_int_t missed = recording.dropped - recording.dropped_before;
    if (recorded && invocation->json && strcmp(invocation->words[1], "-") != 0)
        printf("{\"frames\": %" PRIu64 ", \"dropped\": %lld}\n", recording.frames, missed);
    else if (recorded)
        log_line("%" PRIu64 " frames captured, %lld dropped", recording.frames, missed);
    return recorded;
}
