/* Finding a URL that is canonical as it stands. Any other is left to the worker. */
#pragma once

#include "firmware/frame.h"

#define HOST_LEN_MAX 253
#define PATH_LEN_MAX 512
#define HOST_FIELD_WITHIN 1024 /* bytes of the target */
#define ICP_URL_AT 24

/* These give where the thing ends, or 0. */

VERIFIED_APART __u32 end_of_host(struct xdp_md *context, __u32 at) {
    __u32 last = '.';
    for (__u32 i = 0; i <= HOST_LEN_MAX; i++) {
        __u32 c = byte_at(context, at + i);
        if (c - 'a' > 25 && c - '0' > 9 && c != '-' && c != '.' && c != '_')
            return last != '.' ? at + i : 0;
        last = c;
    }
    return 0;
}

/* The key leaves out port 80, and has no zeros in front of another. */
VERIFIED_APART __u32 end_of_authority(struct xdp_md *context, __u32 at) {
    __u32 end = end_of_host(context, at), port = 0;
    if (end == 0 || byte_at(context, end) != ':')
        return end;
    for (__u32 i = 1; i <= 6; i++) {
        __u32 digit = byte_at(context, end + i) - '0';
        if (digit > 9)
            return port != 0 && port != 80 ? end + i : 0;
        if ((port = 10 * port + digit) == 0)
            return 0;
    }
    return 0;
}

VERIFIED_APART __u32 end_of_path(struct xdp_md *context, __u32 at) {
    if (byte_at(context, at) != '/')
        return 0;
    for (__u32 i = 1; i <= PATH_LEN_MAX; i++) {
        __u32 c = byte_at(context, at + i);
        if (c <= ' ' || c == '#')
            return at + i;
    }
    return 0;
}

/* Where the value of Host starts, or 0 if the head ends first. */
VERIFIED_APART __u32 start_of_host_field(struct xdp_md *context, __u32 at) {
    for (__u32 i = 0; i < HOST_FIELD_WITHIN; i++) {
        const __u8 *line = bytes_at(context, at + i, 7);
        if (!line || (line[0] == '\n' && line[1] < ' '))
            return 0;
        if (line[0] == '\n' &&
            (*(const __u32 *)(line + 1) | 0x20202020) == WORD('h', 'o', 's', 't') && line[5] == ':')
            return at + i + (line[6] == ' ' ? 7 : 6);
    }
    return 0;
}

/* `closer` is the byte that must follow it. */
VERIFIED_APART url_place absolute_url(struct xdp_md *context, __u32 at, __u32 closer) {
    if (word_at(context, at) != WORD('h', 't', 't', 'p') ||
        word_at(context, at + 3) != WORD('p', ':', '/', '/'))
        return 0;
    __u32 path_at = end_of_authority(context, at + 7),
          end = path_at != 0 ? end_of_path(context, path_at) : 0;
    return end != 0 && byte_at(context, end) == closer ? url_between(at + 7, path_at, path_at, end)
                                                       : 0;
}

/* Of a GET or HEAD that starts the segment. One that does not end a head has a split request. */
VERIFIED_APART url_place url_in_request(struct xdp_md *context, __u32 at, __u32 end) {
    __u32 method = word_at(context, at);
    bool is_head = method == WORD('H', 'E', 'A', 'D') && byte_at(context, at + 4) == ' ';
    if ((!is_head && method != WORD('G', 'E', 'T', ' ')) ||
        word_at(context, end - 4) != WORD('\r', '\n', '\r', '\n'))
        return 0;
    at += is_head ? 5 : 4;
    if (byte_at(context, at) != '/')
        return absolute_url(context, at, ' ');
    __u32 path_end = end_of_path(context, at);
    __u32 host_at = path_end != 0 && byte_at(context, path_end) == ' '
                        ? start_of_host_field(context, path_end)
                        : 0;
    __u32 host_end = host_at != 0 ? end_of_authority(context, host_at) : 0;
    return host_end != 0 && byte_at(context, host_end) == '\r'
               ? url_between(host_at, host_end, at, path_end)
               : 0;
}

VERIFIED_APART url_place url_in_query(struct xdp_md *context, __u32 at, __u32 end) {
    __u32 len = end - at;
    if (word_at(context, at) != WORD(1, 2, len >> 8 & 0xff, len & 0xff)) /* opcode and version */
        return 0;
    url_place place = absolute_url(context, at + ICP_URL_AT, '\0');
    return PATH_AT(place) + PATH_LEN(place) + 1U == end ? place : 0;
}
