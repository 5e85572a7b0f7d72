/* Every counter, declared once. The CLI and the metrics walk `stat_table`. */
#pragma once

#include "cache/base/histogram.h"

/* Counters only grow while umbeld runs, also across a restart of either plane. */
#define COUNTERS(X)                                                                                \
    X(requests, "Requests read from clients")                                                      \
    X(cache_hit, "Requests answered from the store alone")                                         \
    X(cache_hit_bytes, "Body bytes sent that no fetch was made for")                               \
    X(cache_miss, "Requests that needed a whole response from the origin or a peer")               \
    X(cache_revalidated, "Requests answered from the store after the origin said 304")             \
    X(cache_not_modified, "Conditional requests answered with 304 from the store")                 \
    X(cache_stale, "Stale responses served, while revalidating or because the origin failed")      \
    X(cache_partial, "Requests for a stored object that lacked some of the slices")                \
    X(cache_bypassed, "Requests that a rule kept from the store")                                  \
    X(cache_uncacheable, "Responses to GET that the caching rules keep out of the store")          \
    X(cache_too_large, "Responses not stored because they exceed cache.max_object")                \
    X(cache_invalidated, "Objects removed by an unsafe request for their URL")                     \
    X(purges_of_sites, "Purges of a URL, a prefix, a tag or all of one site")                      \
    X(purges_widened,                                                                              \
      "Old purges that made way for new ones, so that their site lost all that was older")         \
    X(cache_purged, "Objects removed by umbelctl purge or by PURGE")                               \
    X(disk_hit, "Hits for which something was read from a disk")                                   \
    X(disk_timeouts, "Waits for a disk that took longer than timeouts.disk")                       \
    X(disk_reads, "Records read from disks")                                                       \
    X(disk_read_bytes, "Bytes of those reads")                                                     \
    X(disk_reads_shared, "Promotions from disk that found their read under way")                   \
    X(disk_reads_refused, "Promotions from disk not made because too many were waiting")           \
    X(disk_saved, "Objects and slices written to disks")                                           \
    X(disk_saved_bytes, "Their heads and bodies")                                                  \
    X(disk_written_bytes, "All bytes written to disks, with padding and directories")              \
    X(disk_not_admitted, "Objects and slices kept off the disks by admission or the budget")       \
    X(disk_behind, "Those evicted unwritten, because the disks were behind")                       \
    X(disk_damaged, "Records and directory blocks whose CRC was wrong")                            \
    X(disk_errors, "Reads and writes that failed or were slow")                                    \
    X(disk_failures, "Times that a disk was taken out of service")                                 \
    X(prefetches, "URLs that umbelctl prefetch has asked for")                                     \
    X(fill_joined, "Requests that shared a fetch already under way")                               \
    X(fill_awaited, "Requests that waited for the head of another's response")                     \
    X(fill_slices, "Slices of sparse objects stored")                                              \
    X(fill_changed, "Sparse objects removed because the origin's had changed")                     \
    X(fill_completed, "Responses stored whole")                                                    \
    X(fill_failed, "Fills that the origin broke off")                                              \
    X(fill_abandoned, "Fills stopped for want of space or of readers")                             \
    X(fill_resumed, "Readers of an abandoned fill that fetched the rest themselves")               \
    X(refused_malformed, "Requests answered with 400, 414, 431 or 505")                            \
    X(refused_access, "Requests answered with 403, for an address, a name, a port or a rule")      \
    X(refused_slow, "Requests answered with 408")                                                  \
    X(refused_unsupported, "Requests answered with 501")                                           \
    X(refused_rate, "Requests answered with 429, for a client's or a site's limit")                \
    X(refused_overload, "Requests answered with 503")                                              \
    X(refused_misdirected, "Requests answered with 421, as no site has their host")                \
    X(refused_loop, "Requests answered with 508")                                                  \
    X(intercept_unverified, "Requests relayed uncached, as their address was not their Host's")    \
    X(tunnels, "Tunnels opened by CONNECT, sni or Upgrade")                                        \
    X(tunnel_bytes_up, "Bytes that tunnels carried from clients")                                  \
    X(tunnel_bytes_down, "Bytes that tunnels carried to clients")                                  \
    X(log_lines, "Lines written to the access log")                                                \
    X(log_dropped, "Lines dropped because the access log was slow or failing")                     \
    X(gateway_errors, "Requests answered with our own 502")                                        \
    X(gateway_timeouts, "Requests answered with our own 504")                                      \
    X(responses_cut, "Responses that had begun and could not be finished")                         \
    X(clients_gone, "Requests whose client was lost before the response was all queued")           \
    X(origin_requests, "Requests sent to origins")                                                 \
    X(origin_bytes, "Body bytes received from origins")                                            \
    X(origin_reuses, "Requests sent on a pooled connection")                                       \
    X(origin_permits_reclaimed, "Fetches ended for one that waited, as their client had stalled")  \
    X(origin_queued, "Fetches that waited for an origin's limit on fetches or connections")        \
    X(origin_retries, "Requests sent again because a pooled connection had closed")                \
    X(origin_failovers,                                                                            \
      "Requests sent to another origin or address, as one had failed or was silent")               \
    X(origin_failovers_denied, "Failovers that the retry budget did not allow")                    \
    X(origin_resumed, "Bodies that broke off or stalled, and were finished by another server")     \
    X(origin_ejections, "Times that an origin or an address was taken out of use")                 \
    X(origin_checks, "Health checks, and trials of ejected servers")                               \
    X(origin_redirects, "Redirects followed")                                                      \
    X(origin_connect_failures, "Connections to origins that did not open")                         \
    X(origin_malformed, "Responses refused as malformed or ambiguous")                             \
    X(origin_cut_off, "Bodies that an origin broke off, garbled or let stall")                     \
    X(peer_requests, "Requests sent to siblings and parents")                                      \
    X(peer_bytes, "Body bytes received from them")                                                 \
    X(peer_hits, "Requests that a peer claimed, by digest or ICP, and then answered")              \
    X(peer_false_hits, "Requests that a sibling claimed, and then had no good answer to")          \
    X(peer_failures, "Times that a peer refused, broke off, garbled or stalled")                   \
    X(pool_requests, "Of peer_requests, those sent to owners in the pool")                         \
    X(pool_bytes, "Body bytes received from them")                                                 \
    X(pool_declined, "Requests that an owner was of no use to, and that went elsewhere")           \
    X(pool_served, "Requests that other members sent to us as an owner")                           \
    X(pool_replicas_kept, "Objects and slices from owners that were hot, and so were kept")        \
    X(pool_replicas_dropped, "Those that were dropped once they had been sent")                    \
    X(pool_purges_applied, "Purges and invalidations of other members that were carried out here") \
    X(pool_purges_untold, "Invalidations that the pool was not told of, as too many were waiting") \
    X(pool_purges_malformed, "Answers or lines about purges that could not be read")               \
    X(pool_flushes, "Times that all was purged, as no member still had a purge that we missed")    \
    X(pool_bypassed, "Requests that the store was not used for, while we caught up with purges")   \
    X(htcp_purges, "HTCP CLR messages that were obeyed")                                           \
    X(htcp_denied, "HTCP messages from outside access.purge")                                      \
    X(htcp_malformed, "HTCP messages that could not be read, or were not CLR")                     \
    X(overlay_lookups, "Groups looked up in the overlay for a miss")                               \
    X(overlay_lookups_found, "Those in which a holder was found")                                  \
    X(overlay_lookups_late, "Misses for which timeouts.overlay passed")                            \
    X(overlay_refused, "Misses not looked up, by overlay.lookups_per_second or a limit")           \
    X(overlay_avoided, "Misses not looked up, as their page's index did not list them")            \
    X(overlay_skipped, "Misses not looked up, as their origin is nearer than any holder")          \
    X(overlay_hits, "Misses that the overlay's holders answered")                                  \
    X(overlay_bytes, "Verified body bytes that holders gave")                                      \
    X(overlay_preloads, "Objects fetched from holders before they were asked for")                 \
    X(overlay_refetches, "Slices asked of another holder, as one was slow, gone or wrong")         \
    X(overlay_outraced, "Requests that left their holders, as the origin would be sooner")         \
    X(overlay_served, "Requests from the overlay's other members")                                 \
    X(overlay_joins, "Records published, to join a group or stay in it")                           \
    X(overlay_leaves, "Records published to leave one")                                            \
    X(overlay_checks, "Holders' objects that were checked against the origin")                     \
    X(overlay_checks_failed, "Those that the origin no longer had")                                \
    X(overlay_invalidations, "Invalidations that were heard from other members")                   \
    X(overlay_untrusted, "Records and manifests dropped as forged, foreign or revoked")            \
    X(overlay_untimely, "Those dropped as expired, or as stamped by a wrong clock")                \
    X(overlay_malformed, "Those dropped as malformed, or as outside overlay.networks")             \
    X(overlay_bad_slices, "Slices from holders whose hash was wrong")                              \
    X(overlay_shunned, "Times that a holder was shunned for that")                                 \
    X(digest_published, "Times that our digest was stored with new contents")                      \
    X(digest_served, "Requests for our digest")                                                    \
    X(digest_pulls, "Requests for peers' digests")                                                 \
    X(digest_pulled_bytes, "Bytes of those requests and their responses")                          \
    X(digest_refused, "Peers' digests refused as bad or too large")                                \
    X(digest_updates_sent, "Responses to peers that carried X-Digest-Update")                      \
    X(digest_update_bytes, "Bytes of X-Accept-Digest-Update and X-Digest-Update sent")             \
    X(digest_updates_applied, "Updates from peers that changed their digests")                     \
    X(digest_updates_dropped,                                                                      \
      "Updates dropped as malformed, or because the control plane was behind")                     \
    X(digest_gaps, "Updates that did not follow on, and so caused a pull")                         \
    X(icp_queries, "ICP queries answered")                                                         \
    X(icp_hits, "Those answered with HIT")                                                         \
    X(icp_denied, "ICP queries from addresses that are not permitted")                             \
    X(icp_malformed, "ICP messages dropped, or answered with ERR")                                 \
    X(icp_sent, "ICP queries sent to peers")                                                       \
    X(icp_sent_bytes, "Bytes of ICP queries and replies sent, without UDP's and IP's headers")     \
    X(icp_unmatched, "ICP replies that came late, or unasked")                                     \
    X(icp_timeouts, "Misses that waited timeouts.icp for a reply")                                 \
    X(community_lookups, "Misses that asked the community's parent, and each time again")          \
    X(community_timeouts, "Those that waited timeouts.lookup for it")                              \
    X(community_quasi_hits, "Responses that came from the child that it named")                    \
    X(community_quasi_bytes, "Body bytes that came from other children")                           \
    X(community_false_hits, "Named children that did not have the object")                         \
    X(community_relayed, "Requests sent through the community's parent")                           \
    X(community_answers, "Look-ups answered, as the parent")                                       \
    X(community_named, "Those that named a child")                                                 \
    X(community_pushes, "Times that our filter's changes were sent to the parent")                 \
    X(community_pulls, "Times that a child was asked for its changes, after alpha false hits")     \
    X(community_joins, "Times that this node has joined a parent, or become one")                  \
    X(community_messages, "Datagrams of the community's protocol sent")                            \
    X(community_bytes, "Their bytes, with the UDP and IP headers")                                 \
    X(community_unsigned, "Its messages dropped for a wrong signature, identity or MAC")           \
    X(community_replayed, "Those dropped as seen before, or too late")                             \
    X(community_throttled, "Signed ones dropped unread, as over 2,000 came in a second")           \
    X(community_malformed, "Those dropped as malformed, or of another version")                    \
    X(multicast_pushes, "Objects that the pump has multicast")                                     \
    X(multicast_pushed_bytes, "Their bodies")                                                      \
    X(multicast_skipped, "Objects not multicast because too many were waiting, or for too long")   \
    X(multicast_received, "Pushes that the filter has stored")                                     \
    X(multicast_received_bytes, "Their bodies")                                                    \
    X(multicast_used_bytes, "Those of the ones that a client has since asked for")                 \
    X(multicast_unneeded,                                                                          \
      "Pushes of what was stored already, is stale, was purged or found no room")                  \
    X(multicast_refused,                                                                           \
      "Pushes for a host that their pump may not push, or that a rule keeps out")                  \
    X(multicast_unsigned, "Pushes and announcements dropped for a wrong signature or identity")    \
    X(multicast_replayed, "Those dropped as seen before, or too late")                             \
    X(multicast_packets_forged, "Packets of a sealed channel that were not made with its key")     \
    X(multicast_packets_replayed,                                                                  \
      "Those that were, but had been seen before or were over a minute old")                       \
    X(multicast_malformed, "Those dropped as malformed, of another version, or past a limit")      \
    X(multicast_tunings, "Times that the filter has tuned in to a channel")                        \
    X(routing_changes, "Times that routing has changed the parent or the root")                    \
    X(cut_throughs, "Misses that also went to the root of the chain")                              \
    X(cut_through_wins, "Those that it answered first")                                            \
    X(hashing_cycles, "Cycles that workers spent on their bursts' keys")                           \
    X(hints_used, "Requests and ICP queries that were looked up by the NIC's key")                 \
    X(hints_checked, "Those that found nothing, and were hashed again")                            \
    X(hints_wrong, "Those whose key then differed")                                                \
    X(hints_missing, "Frames dropped as they lacked the NIC's header, or had another version")     \
    X(dns_queries, "Names that the control plane looked up")                                       \
    X(dns_failures, "Look-ups that gave no address")                                               \
    X(dns_ring_full, "Questions or answers put off because their queue was full")                  \
    X(store_evictions, "Objects and slices evicted to make room")                                  \
    X(store_moves, "Records moved to close gaps")                                                  \
    X(store_no_space, "Responses not stored, or not to the end, because no page came in time")     \
    X(store_index_full, "Records not stored because their part of the index was full")             \
    X(store_events_dropped, "Reports to the control plane dropped because it was behind")          \
    X(store_surveys, "Walks of the whole index, after a restart or lost reports")                  \
    X(tls_handshakes, "TLS handshakes completed with clients")                                     \
    X(tls_resumed, "Those that resumed an earlier session")                                        \
    X(tls_origin_handshakes, "TLS handshakes completed with origins")                              \
    X(tls_node_handshakes, "TLS handshakes completed with other nodes, in either direction")       \
    X(tls_node_failures,                                                                           \
      "Those that we began, and that the other node refused or did not prove itself in")           \
    X(tls_origin_resumed, "Those that resumed an earlier session with that origin")                \
    X(tls_handshake_failures, "TLS handshakes that failed, timed out or were given up")            \
    X(tls_refused, "TLS clients refused for the name that they sent, or for their address")        \
    X(tls_shed, "TLS handshakes dropped because too many were waiting or in progress")             \
    X(tls_bad_records, "TLS connections ended for a record that was forged or malformed")          \
    X(tls_key_updates, "Times that a TLS 1.3 connection changed a key")                            \
    X(h2_connections, "HTTP/2 connections accepted")                                               \
    X(h2_requests, "Requests that came by HTTP/2")                                                 \
    X(h2_errors, "HTTP/2 connections ended for an error, or at a limit")                           \
    X(h2_too_many_streams, "Streams refused because their connection had too many")                \
    X(h2_too_much_work, "Streams refused for their connection's or client's unfinished work")      \
    X(h2_stalled_streams, "Streams reset because their window stayed shut")                        \
    X(h2_too_many_continuations, "HTTP/2 connections ended for too long a header")                 \
    X(h2_too_many_large_heads, "HTTP/2 connections ended for too many large headers")              \
    X(h2_too_many_resets, "HTTP/2 connections ended for resetting too many streams")               \
    X(h2_too_many_provoked_resets, "HTTP/2 connections ended for making us reset too many")        \
    X(h2_too_many_pings, "HTTP/2 connections ended for too many PINGs")                            \
    X(h2_too_many_settings, "HTTP/2 connections ended for too many SETTINGS")                      \
    X(h2_too_many_empty_frames, "HTTP/2 connections ended for too many frames that carry nothing") \
    X(h2_too_many_window_updates,                                                                  \
      "HTTP/2 connections ended for too many tiny or needless window updates")                     \
    X(acme_challenges, "ACME challenges answered")                                                 \
    X(tcp_accepted, "Connections accepted from clients")                                           \
    X(tcp_connected, "Connections opened to origins")                                              \
    X(tcp_retransmits, "Segments sent again")                                                      \
    X(tcp_timeouts, "Retransmission timeouts")                                                     \
    X(tcp_out_of_order, "Segments that arrived beyond a hole")                                     \
    X(tcp_stalled, "Connections reset because the peer made no progress")                          \
    X(tcp_resets_sent, "Resets sent")                                                              \
    X(tcp_resets_received, "Connections reset by the peer")                                        \
    X(tcp_recycled, "Half-open and TIME-WAIT entries given up for a new connection")               \
    X(tcp_table_full, "New connections turned away because workers.connections was reached")       \
    X(tcp_no_buffer, "Segments dropped, or sends put off, because workers.buffers was used up")    \
    X(tcp_no_connection, "Segments for no connection or listener")                                 \
    X(tcp_no_port, "Connections to origins not made for want of a local port")                     \
    X(tcp_no_route, "Connections not made because there is no route to the peer")                  \
    X(tcp_unacceptable, "Segments dropped for their flags, numbers or timestamp")                  \
    X(tcp_cookies_sent, "SYNs answered with a cookie, because the table was under pressure")       \
    X(tcp_cookies_accepted, "Connections opened from a cookie")                                    \
    X(tcp_evicted, "Connections reset to make room for others")                                    \
    X(tcp_acks_held, "Acknowledgements held back while frames were queueing in the port")          \
    X(tcp_client_limit, "Connections reset because of tcp.connections_per_client")                 \
    X(tcp_rate_limited, "Stray segments left unanswered because of tcp.resets_per_second")         \
    X(tcp_undone, "Recoveries undone because nothing had been lost")                               \
    X(tcp_dsacks, "Times that a peer said it had received bytes twice")                            \
    X(tcp_ecn_echoes, "Round trips in which a peer echoed a mark of congestion")                   \
    X(tcp_too_big, "Times that ICMP made a connection use smaller segments")                       \
    X(tcp_black_holes, "Times that silence did")                                                   \
    X(icmp_unmatched, "ICMP errors dropped as not about a segment in flight")                      \
    X(icmp_rate_limited, "Pings left unanswered because of icmp.per_second")                       \
    X(capture_dropped, "Frames left out of a capture because umbelctl was behind")                 \
    X(link_losses, "Times that a port's link went down")                                           \
    X(icmp_echoes, "Pings answered")                                                               \
    X(neighbour_failures, "Next hops that did not answer")                                         \
    X(neighbour_table_full, "Next hops refused because every entry was in use")                    \
    X(busy_cycles, "Cycles of the time-stamp counter in turns that received or sent")              \
    X(rx_packets, "Frames received")                                                               \
    X(rx_bytes, "Bytes received, with headers")                                                    \
    X(rx_missed, "Frames that the port dropped before a worker could take them")                   \
    X(rx_malformed, "Frames dropped as cut short or malformed")                                    \
    X(rx_bad_checksum, "Packets dropped for a wrong checksum")                                     \
    X(rx_bad_source, "Packets dropped for a source address that no peer can have")                 \
    X(host_frames_in, "Frames given to the kernel through the host port")                          \
    X(host_frames_out, "Frames of the kernel's that were sent")                                    \
    X(host_frames_dropped, "Frames for the kernel that exceeded host.frames_per_second")           \
    X(strays_passed_on, "Segments of unknown connections that went to service.neighbours")         \
    X(rx_fragments, "IP fragments dropped")                                                        \
    X(rx_not_ours, "Frames dropped as addressed to someone else")                                  \
    X(rx_other_protocol, "Frames dropped for a protocol or message that is not spoken")            \
    X(rx_handed_off, "Frames passed to the worker that owns their connection")                     \
    X(rx_handoff_full, "Frames dropped because that worker's queue was full")                      \
    X(tx_packets, "Frames given to the port")                                                      \
    X(tx_bytes, "Bytes given to the port, with headers")                                           \
    X(tx_zero_copy, "Frames whose payload the port took straight from the arena")                  \
    X(tx_segmented, "Frames that the port was to cut into several segments")                       \
    X(tx_rejected, "Frames dropped because the port would not take them")                          \
    X(tx_stalls, "Times that a NIC stopped sending, and the data plane was restarted")             \
    X(tx_no_mbuf, "Frames dropped for want of a packet buffer")                                    \
    X(tx_ring_full, "Frames dropped because the port was backed up")

#define GAUGES(X)                                                        \
    X(clients, "Open client connections")                                \
    X(connections, "TCP table entries in use, also half-open")           \
    X(time_waits, "Closed connections that are remembered in TIME-WAIT") \
    X(origin_idle, "Pooled origin connections")                          \
    X(buffer_bytes, "Bytes of workers.buffers in use")                   \
    X(overlay_groups, "Groups of the overlay that this node is in")      \
    X(disk_objects, "Objects on the disks that are in service")          \
    X(disk_bytes, "Bytes of records on them")                            \
    X(store_objects, "Complete objects in the store")                    \
    X(store_slices, "Slices of large bodies in the store")               \
    X(store_bytes, "Bytes of cache.memory that they take")               \
    X(store_free_bytes, "Bytes of cache.memory in empty pages")

#define HISTOGRAMS(X)                                                                       \
    X(hit_delay, "From a request to its header, for responses from the store alone")        \
    X(miss_delay, "From a request to its header, for those that were fetched or validated") \
    X(origin_delay, "From choosing an origin to its header, with DNS and connecting")       \
    X(disk_delay, "Waits for a disk")                                                       \
    X(overlay_delay, "Waits for the overlay, whatever came of them")

#define AS_STAT_FIELD(name, help) uint64_t name;
#define AS_HISTOGRAM_FIELD(name, help) struct histogram name;
#define AS_STAT_ID(name, help) STAT_ID_##name,
enum { COUNTERS(AS_STAT_ID) GAUGES(AS_STAT_ID) STAT_COUNT };
#define AS_HISTOGRAM_ID(name, help) HISTOGRAM_ID_##name,
enum { HISTOGRAMS(AS_HISTOGRAM_ID) HISTOGRAM_COUNT };

/* One for each thread area, with one writer. Readers add them up. */
struct stats {
    COUNTERS(AS_STAT_FIELD)
    GAUGES(AS_STAT_FIELD)
    HISTOGRAMS(AS_HISTOGRAM_FIELD)
};

/* Counts a drop under its name, and is false. */
#define DROP(stats, name) ((stats)->name++, false)

struct stat_row {
    const char *name, *help;
    size_t offset;
    bool gauge;
};

extern const struct stat_row stat_table[STAT_COUNT], histogram_table[HISTOGRAM_COUNT];

static inline uint64_t stat_value(const struct stats *stats, const struct stat_row *row) {
    return load_relaxed((const uint64_t *)((const char *)stats + row->offset));
}
