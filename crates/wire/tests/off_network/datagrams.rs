//! Off-network datagrams in hex. None comes from our encoder. The tests of `mcptt decode` and the fuzzer use them too.

/// One of each MONP message. The group is `sip:g`, the users are `sip:a` and `sip:b`, and the SDP is `v=0` and a line end.
pub(crate) const MONP: [&str; 10] = [
    "01 0005 7369703a67",
    "02 1234 03 2710 0065000001 0165000002 0005 7369703a67 0005 763d300d0a 0005 7369703a61 0005 7369703a62",
    "03 1234 04 0005 7369703a67 0005 7369703a62",
    "06 1234 02 0005 7369703a61 0005 7369703a67 0005 763d300d0a",
    "07 1234 0005 7369703a67 0005 7369703a61",
    "08 1234 01 05 0005 7369703a61 0005 7369703a62 0005 763d300d0a",
    "0a 1234 0005 7369703a61 0005 7369703a62 0005 763d300d0a",
    "0c 1234 0005 7369703a61 0005 7369703a62",
    "0d 1234 0005 7369703a61 0005 7369703a62",
    "0e 1234 0005 7369703a61 0005 7369703a62",
];

/// One of each MCRK primitive, from the radio 0xa11ce001 of rank 7, with the sequence number 258. The padding is the last
/// word of the text, if that has only zeros.
pub(crate) const MCRK: [&str; 14] = [
    "80cc0009 a11ce001 4d43524b 0102 07 0abcdef1 0005 7369703a67 02 b0b00002 09 ca401003 01 000000",
    "81cc0004 a11ce001 4d43524b 0102 07 0304 02 c8 00",
    "82cc0004 a11ce001 4d43524b 0102 07 0304 01 05 00",
    "83cc0003 a11ce001 4d43524b 0102 07 00",
    "84cc0006 a11ce001 4d43524b 0102 07 01 b0b00002 0304 00 05 02 000000",
    "85cc0003 a11ce001 4d43524b 0102 07 00",
    "86cc0006 a11ce001 4d43524b 0102 07 01 b0b00002 0304 01 05 03 000000",
    "87cc0003 a11ce001 4d43524b 0102 07 00",
    "88cc0008 a11ce001 4d43524b 0102 07 02 b0b00002 0304 02 c8 01 ca401003 0304 00 05 00 0000",
    "89cc0003 a11ce001 4d43524b 0102 07 00",
    "8acc0003 a11ce001 4d43524b 0102 07 00",
    "8bcc0003 a11ce001 4d43524b 0102 07 00",
    "8ccc0003 a11ce001 4d43524b 0102 07 00",
    "8dcc0003 a11ce001 4d43524b 0102 07 03",
];

/// Floor Granted to `sip:a`, with `sip:b` and `sip:c` in the queue.
pub(crate) const GRANTED: &str = "81cc0012 d0d00004 4d435054 0e06a11ce0010000 0605 7369703a61 00 07020002 \
    0e06b0b000020000 0905 7369703a62 00 03020105 0e06ca4010030000 0905 7369703a63 00 03020204 0d028400";

/// The key of the sealed datagrams. OpenSSL has sealed those, with the keys derived in Python for the CS-ID 4.
pub(crate) const GROUP_KEY: &str =
    "0abcdef1:a0a1a2a3a4a5a6a7a8a9aaabacadaeaf:c0c1c2c3c4c5c6c7c8c9cacbcccdcecf";

/// Floor Request at priority 5, with the MKI 0b9f9b96 and the index 0x1234.
pub(crate) const SEALED_REQUEST: &str =
    "80cc0003 a11ce001 a9b07678 583bb449 6e6e8fba 5f9ac40d 47409c4b 4f794939 80001234 0b9f9b96";

/// The second of [`MCRK`], with the MKI 00000b0b and the index 9.
pub(crate) const SEALED_RANKED: &str =
    "81cc0004 a11ce001 f7023f25 0db9d6bb 193d2bc3 b816a2db 56d8f447 281f0058 ad2fe831 80000009 00000b0b";

/// The payload `voice`, with the MKI 0b9f9b96 and the rollover counter 0xabcdef.
pub(crate) const SEALED_VOICE: &str =
    "80600102 00000140 a11ce001 5bceef12bf d506b87c 1fc8715a d7d673f2 c72084ee 0b9f9b96 00abcdef";
