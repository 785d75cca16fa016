/* libsrtp as a filter. Each line is "p" to protect or "u" to unprotect, a space, and a packet in hex.
 * "v" unprotects voice. Its packet ends with the rollover counter, which libsrtp is told only for the first packet.
 * It answers with "= " and the result in hex, or "!" and libsrtp's error number.
 * The arguments are the master key followed by the master salt, and the MKI. */

#include <srtp2/srtp.h>
#include <stdio.h>

static int from_hex(const char *text, unsigned char *octets, int room) {
    int count = 0;
    while (count < room && sscanf(text + 2 * count, "%2hhx", octets + count) == 1) {
        count++;
    }
    return count;
}

static uint32_t word(const unsigned char *octets) {
    return (uint32_t)octets[0] << 24 | octets[1] << 16 | octets[2] << 8 | octets[3];
}

static srtp_t start(srtp_master_key_t *key, srtp_ssrc_type_t direction, uint32_t ssrc) {
    srtp_policy_t policy = {.ssrc = {direction, ssrc}, .keys = &key, .num_master_keys = 1};
    srtp_t session = NULL;
    srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtp);
    srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtcp);
    return srtp_create(&session, &policy) == srtp_err_status_ok ? session : NULL;
}

static srtp_err_status_t unprotect_voice(srtp_master_key_t *key, unsigned char *packet, int *length) {
    static srtp_t session;
    if (*length < 16) {
        return srtp_err_status_bad_param;
    }
    *length -= 4;
    if (!session) {
        session = start(key, ssrc_specific, word(packet + 8));
        if (!session || srtp_set_stream_roc(session, word(packet + 8), word(packet + *length))) {
            return srtp_err_status_init_fail;
        }
    }
    return srtp_unprotect_mki(session, packet, length, 1);
}

int main(int argc, char **argv) {
    static char line[8192];
    static _Alignas(4) unsigned char packet[4096], master[SRTP_MAX_KEY_LEN], mki[4];
    srtp_master_key_t key = {.key = master, .mki_id = mki, .mki_size = sizeof mki};
    if (argc != 3 || from_hex(argv[1], master, sizeof master) != 28 || from_hex(argv[2], mki, 4) != 4 || srtp_init()) {
        return 2;
    }
    srtp_t out = start(&key, ssrc_any_outbound, 0), in = start(&key, ssrc_any_inbound, 0);
    while (out && in && fgets(line, sizeof line, stdin)) {
        int length = from_hex(line + 2, packet, 2048);
        srtp_err_status_t error = line[0] == 'p'   ? srtp_protect_rtcp_mki(out, packet, &length, 1, 0)
                                  : line[0] == 'v' ? unprotect_voice(&key, packet, &length)
                                                   : srtp_unprotect_rtcp_mki(in, packet, &length, 1);
        printf("= ");
        for (int index = 0; !error && index < length; index++) {
            printf("%02x", packet[index]);
        }
        printf(error ? "!%d\n" : "\n", error);
        fflush(stdout);
    }
    return 0;
}
