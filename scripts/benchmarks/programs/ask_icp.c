/* QUESTIONS is URL_START URL_END OBJECTS. It asks about twice as many numbers as there are objects,
 * at random. */
#include "cache/base/random.h"
#include "dataplane/peers/icp_wire.h"
#include "scripts/benchmarks/programs/asker.h"

/* What a kernel's usual socket buffer holds. */
const uint64_t questions_open_max = 192;

static struct text url_start, url_end;
static uint64_t objects;

bool questions_prepare(int count, char *words[], struct error *error) {
    if (count != 3 || !text_to_number(text_of(words[2]), &objects) || objects == 0)
        return fail(error, "expected the start and end of the URLs, and how many are stored");
    url_start = text_of(words[0]);
    url_end = text_of(words[1]);
    return true;
}

void put_question(struct builder *out, uint64_t number) {
    uint32_t object = (uint32_t)((scatter(number) >> 32) * 2 * objects >> 32);
    out->len = sizeof(struct icp_query_header);
    put(out, url_start);
    put_number(out, object);
    put(out, url_end);
    put(out, TEXT("\0"));
    *(struct icp_query_header *)out->data =
        (struct icp_query_header){icp_header_for(ICP_QUERY, object, out->len), 0};
}

bool answer_is_right(struct text answer) {
    struct icp_message reply;
    return icp_parse(answer, &reply) && reply.url.len > url_start.len &&
           reply.opcode == (reply.number < objects ? ICP_HIT : ICP_MISS);
}

void questions_tend(tick_t now) {
    (void)now;
}

void print_more_figures(void) {
}
