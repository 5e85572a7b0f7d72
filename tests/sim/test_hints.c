/* What a worker does with a NIC's keys, right and wrong. */
#include "tests/sim/harness/digests.h"
#include "tests/sim/harness/mesh.h"

#define AUTHORITY "origin.test:8000"

static const char *claimed_path; /* whose key is given; NULL for the true one */
static int path_error, place_error;

static bool nic(struct text frame, struct hint *hint) {
    const char *url = memmem(frame.data, frame.len, ORIGIN_URL "/", sizeof ORIGIN_URL);
    if (url == NULL)
        return false;
    struct text path = {url + strlen(ORIGIN_URL), 0};
    while (text_end(path) < text_end(frame) && *text_end(path) > ' ')
        path.len++;
    *hint = (struct hint){.is_hashed = true,
                          .authority_at =
                              (uint16_t)(url + strlen("http://") - frame.data + place_error),
                          .authority_len = strlen(AUTHORITY),
                          .path_at = (uint16_t)(path.data - frame.data),
                          .path_len = (uint16_t)((int)path.len + path_error)};
    char room[256];
    struct builder input = BUILDER_ON(room);
    put_format(&input, ORIGIN_URL "%.*s",
               TEXT_ARGS(claimed_path != NULL ? text_of(claimed_path) : path));
    memcpy(hint->key, key_of_url(built(&input)).bytes, sizeof hint->key);
    return true;
}

/* /a is object 1, and /b object 2. */
static struct sim *start(void) {
    struct sim *sim = sim_start(
        &(struct sim_config){.workers = 2,
                             .more = "hashing = { engine = \"nic\"; }; icp = { port = 3130; };"
                                     "rules = ( { path = \"/merged\"; drop_query = true; } );"});
    sim->nic = nic;
    claimed_path = NULL;
    path_error = place_error = 0;
    fetch(sim, "/a", "", FRESH, 1, 100);
    fetch(sim, "/b", "", FRESH, 2, 200000);
    return sim;
}

static bool is_hit(struct sim *sim, const char *path, uint64_t id, size_t len) {
    const struct message *reply = await_reply(sim, client_get(sim, path, ""));
    return carries(reply, id, len) && text_has(reply->text, "; hit");
}

TEST(a_hit_needs_no_hashing_and_a_miss_is_hashed_again) {
    struct sim *sim = start();
    EXPECT(is_hit(sim, "/a", 1, 100) && is_hit(sim, "/b", 2, 200000));
    EXPECT(STAT(sim, hints_used) == 4 && STAT(sim, hints_checked) == 2 &&
           STAT(sim, hints_wrong) == 0);
    sim_finish(sim);
}

TEST(another_objects_key_gets_the_right_object_and_ends_the_offload) {
    struct sim *sim = start();
    claimed_path = "/a";
    EXPECT(is_hit(sim, "/b", 2, 200000));
    EXPECT(STAT(sim, hints_wrong) == 1 && sim->arena.shared->hints_distrusted);
    EXPECT(is_hit(sim, "/b", 2, 200000) && is_hit(sim, "/a", 1, 100));
    EXPECT_EQ(STAT(sim, hints_used), 3);
    sim_finish(sim);
}

TEST(a_wrong_key_never_decides_where_an_object_is_stored) {
    struct sim *sim = start();
    claimed_path = "/a";
    EXPECT(carries(fetch(sim, "/c", "", FRESH, 3, 100), 3, 100));
    EXPECT(sim_is_cached(sim, "/c") && is_hit(sim, "/a", 1, 100) && STAT(sim, hints_wrong) == 1);
    sim_finish(sim);
}

TEST(a_hint_for_other_bytes_or_for_a_rewritten_url_is_not_used) {
    struct sim *sim = start();
    claimed_path = "/b";
    path_error = -1;
    EXPECT(is_hit(sim, "/a", 1, 100));
    path_error = 0;
    place_error = 1;
    EXPECT(is_hit(sim, "/a", 1, 100));
    place_error = 0;
    fetch(sim, "/merged?1", "", FRESH, 4, 100);
    EXPECT(is_hit(sim, "/merged", 4, 100));
    EXPECT(STAT(sim, hints_used) == 2 && STAT(sim, hints_wrong) == 0);
    sim_finish(sim);
}

static void ask_by_icp(struct sim *sim) {
    char room[128];
    struct builder out = BUILDER_ON(room);
    put(&out,
        BYTES_OF(&((struct icp_query_header){
            icp_header_for(ICP_QUERY, 1, sizeof(struct icp_query_header) + sizeof(ORIGIN_URL "/a")),
            0})));
    put(&out, TEXT(ORIGIN_URL "/a\0"));
    mesh_send_datagram(sim, 0, 3130, built(&out));
    sim_advance(sim, MILLISECOND);
}

TEST(a_wrong_key_for_icp_is_a_miss_and_is_caught_by_sampling) {
    struct sim *sim = start();
    ask_by_icp(sim);
    EXPECT(STAT(sim, icp_hits) == 1 && STAT(sim, hints_used) == 3);
    claimed_path = "/b";
    ask_by_icp(sim);
    EXPECT(STAT(sim, icp_hits) == 1 && STAT(sim, hints_wrong) == 1);
    ask_by_icp(sim);
    EXPECT_EQ(STAT(sim, icp_hits), 2);
    sim_finish(sim);
}

TEST(the_key_of_what_a_disk_has_gets_no_other_url_an_icp_hit) {
    struct sim *sim =
        start_on(DISKS(DRIVE(a, "16M")) "hashing = { engine = \"nic\"; }; icp = { port = 3130; };");
    fetch(sim, "/a", "", FRESH, 1, 100);
    sim_evict_all(sim);
    sim->nic = nic;
    path_error = place_error = 0;
    for (int lying = 0; lying < 2; lying++) {
        char room[100];
        struct builder query = BUILDER_ON(room);
        struct icp_query_header header = {
            icp_header_for(ICP_QUERY, 1, sizeof header + sizeof ORIGIN_URL "/a"), 0};
        put(&query, BYTES_OF(&header));
        put_format(&query, ORIGIN_URL "/%c%c", lying ? 'z' : 'a', '\0');
        claimed_path = "/a";
        mesh_send_datagram(sim, 0, 3130, built(&query));
        sim_advance(sim, MILLISECOND);
        EXPECT(STAT(sim, icp_hits) == 1 && STAT(sim, hints_wrong) == (uint64_t)lying);
    }
    finish_with_drives(sim);
}
