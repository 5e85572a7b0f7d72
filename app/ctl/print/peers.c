#include "app/ctl/print/tables.h"

static void print_peer(const json_t *peer) {
    const json_t *digest = json_object_get(peer, "digest");
    printf("%-22s %-7s %-6s %-5s ", string_at(peer, "address"), string_at(peer, "type"),
           string_at(peer, "lookup"), string_at(peer, "state"));
    printf(number_at(peer, "rtt_us") > 0 ? "%7.2f" : "      -", number_at(peer, "rtt_us") / 1000);
    printf(json_is_object(digest) ? " %6.0fs %6.1f%%" : "       -       -",
           number_at(digest, "age_seconds"), 100 * number_at(digest, "density"));
    printf(" %9.0f %7.0f %7.0f %7.0f %8.0f\n", number_at(peer, "true_hits"),
           number_at(peer, "false_hits"), number_at(peer, "true_misses"),
           number_at(peer, "false_misses"), number_at(peer, "failures"));
    if (string_at(peer, "digest_error") != NULL)
        printf("  %s\n", string_at(peer, "digest_error"));
    if (number_at(peer, "icp_queries") > 2 * number_at(peer, "icp_replies") + 2)
        printf("  it has answered %.0f of %.0f ICP queries; check its ICP port, and that it "
               "permits our address\n",
               number_at(peer, "icp_replies"), number_at(peer, "icp_queries"));
}

void print_peers(const json_t *result) {
    const json_t *peers = json_object_get(result, "peers"),
                 *own = json_object_get(result, "own_digest");
    if (json_array_size(peers) == 0)
        puts("No peers are configured.");
    else
        printf("%51s %15s %17s %15s\n%-22s %-7s %-6s %-5s %7s %7s %7s %9s %7s %7s %7s %8s\n", "rtt",
               "digest", "hits", "sampled misses", "peer", "type", "lookup", "state", "ms", "age",
               "density", "true", "false", "true", "false", "failures");
    for (size_t i = 0; i < json_array_size(peers); i++)
        print_peer(json_array_get(peers, i));
    if (json_is_object(own))
        printf("\nOur own digest has %.0f entries in %.0f bytes, with a density of %.1f%%.\n",
               number_at(own, "entries"), number_at(own, "bytes"), 100 * number_at(own, "density"));
}
