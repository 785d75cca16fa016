//! `mcptt decode` on captures and hex dumps. The second tier has the files that other tools write.

#[path = "../../support/frames.rs"]
mod frames;
mod off_network;

use std::io::{Seek, Write};

use self::frames::{
    HEADING, IDLE, after, ethernet, floor, fragments, gtp, ipv4, ipv4_fragment, octets, pcap, udp, wrappings,
};
use crate::support::{Process, mcptt, run};

const RAW: u32 = 101;

struct Decoded {
    text: String,
    /// The first line of each message.
    messages: Vec<String>,
    errors: String,
    is_success: bool,
}

/// Gives the file on standard input.
fn decode(content: &[u8]) -> Decoded {
    decode_with(&[], content)
}

fn decode_with(options: &[&str], content: &[u8]) -> Decoded {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(content).unwrap();
    file.rewind().unwrap();
    let output = mcptt(&["decode", "-"]).args(options).stdin(file).output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    let messages = text.lines().filter(|line| !line.starts_with(' ')).map(Into::into).collect();
    assert!(matches!(output.status.code(), Some(0 | 1)));
    Decoded {
        text,
        messages,
        errors: String::from_utf8(output.stderr).unwrap(),
        is_success: output.status.success(),
    }
}

impl Decoded {
    #[track_caller]
    fn has(&self, count: usize, heading: &str, case: &str) {
        let Self { messages, errors, is_success, .. } = self;
        let is_right = messages.len() == count && messages.iter().all(|it| it.contains(heading));
        assert!(is_right && *is_success, "{case}: {messages:#?} {errors}");
    }

    #[track_caller]
    fn fails(&self, reason: &str) {
        assert!(!self.is_success && self.errors.contains(reason), "{}", self.errors);
    }
}

fn gzip(content: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(content).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn a_message_is_found_on_every_link_and_in_every_tunnel() {
    // tshark does not find these by itself.
    let further = [
        ("GTP-U on another port", udp(3000, &gtp(0x30, "", &floor()))),
        ("SYNC", udp(2152, &gtp(0x30, "10 0001 0002 00000003 0000", &floor()))),
        ("VXLAN of Linux", udp(8472, &after("08000000 00000100", &ethernet("0800", &floor())))),
        ("MB2-U", udp(3000, &floor())),
    ];
    let further = further.map(|(name, datagram)| (name, RAW, ipv4(17, &datagram)));
    for (name, link, frame) in wrappings().into_iter().chain(further) {
        decode(&pcap(link, &[frame])).has(1, HEADING, name);
    }
    let on_tunnel_ports = [2152, 4789, 6081].map(|port| ipv4(17, &udp(port, &octets(IDLE))));
    decode(&pcap(RAW, &on_tunnel_ports)).has(3, "Floor Idle", "on the port of a tunnel");
}

#[test]
fn fragments_are_put_together_in_any_order_and_despite_copies() {
    let tunnelled = udp(2152, &gtp(0x30, "", &floor()));
    for is_v6 in [false, true] {
        let [one, other] = [1, 2].map(|id| fragments(id, is_v6, &tunnelled));
        let mixed = [&one[3], &other[0], &one[1], &one[1], &other[2], &one[0], &other[3], &other[1], &one[2]];
        let decoded = decode(&pcap(RAW, &mixed.map(Vec::clone)));
        decoded.has(2, HEADING, "mixed");
        assert_eq!(decoded.errors, "");
        decode(&pcap(RAW, &one[..3])).fails("skipped 3 packets: IP fragments whose rest is missing");
    }
    let inner = fragments(1, false, &udp(5000, &octets(IDLE)));
    let outer = |(id, it): (u16, &Vec<u8>)| fragments(id, false, &udp(2152, &gtp(0x30, "", it)));
    decode(&pcap(RAW, &(2..).zip(&inner).flat_map(outer).collect::<Vec<_>>())).has(1, HEADING, "twice");
}

#[test]
fn fragments_are_bounded_and_an_id_may_be_used_again() {
    let whole = fragments(0, false, &udp(5000, &octets(IDLE)));
    let strays = |count| (1..=count).map(|id| ipv4_fragment(id, 8000, 17, &[0; 8])).collect::<Vec<_>>();
    let apart = |count| decode(&pcap(RAW, &[&whole[..1], &strays(count), &whole[1..]].concat()));
    apart(511).has(1, HEADING, "among others");
    apart(512).fails("skipped 514 packets: IP fragments");
    decode(&pcap(RAW, &[ipv4_fragment(1, 8191, 17, &[0; 16])])).fails("a wrong length");

    let earlier = fragments(0, false, &udp(6000, &octets(IDLE)));
    decode(&pcap(RAW, &[&earlier[..1], &whole].concat())).has(1, HEADING, "after a lost one");
    let much_later = after("00000100", &pcap(RAW, &whole[1..])[28..]);
    decode(&[pcap(RAW, &earlier[..1]), much_later].concat()).fails("skipped 2 packets: IP fragments");
}

#[test]
fn each_section_of_pcapng_has_its_own_order_and_interfaces() {
    let packet = hex::encode(floor());
    let file = octets(&format!(
        "0a0d0d0a 1c000000 4d3c2b1a 01000000 ffffffff ffffffff 1c000000 \
         01000000 14000000 bd000000 00000000 14000000 \
         01000000 2c000000 65000000 00000000 09000100 81000000 0e000800 0a00000000000000 00000000 2c000000 \
         06000000 24000000 00000000 00000000 00000000 01000000 01000000 00000000 24000000 \
         ad0b0000 10000000 01020304 10000000 \
         06000000 50000000 01000000 00000000 03000000 30000000 30000000 {packet} 50000000 \
         0a0d0d0a 0000001c 1a2b3c4d 00010000 ffffffff ffffffff 0000001c \
         00000001 00000014 00650000 00000000 00000014 \
         00000002 00000050 00000000 00000000 001e8480 00000030 00000030 {packet} 00000050 \
         00000003 00000040 00000030 {packet} 00000040"
    ));
    let decoded = decode(&file);
    decoded.has(3, HEADING, "pcapng");
    let seconds: Vec<_> = decoded.messages.iter().map(|it| &it[17..23]).collect();
    assert_eq!(seconds, ["11.500", "02.000", "00.000"]);
    assert!(decoded.errors.starts_with("skipped 1 packet: link type 189 is not read"), "{}", decoded.errors);
}

#[test]
fn gzip_is_read_in_several_members_and_within_a_bound() {
    let file = pcap(RAW, &[floor(), floor()]);
    let packed = [gzip(&file[..90]), gzip(&file[90..])].concat();
    decode(&packed).has(2, HEADING, "gzip");
    let cut = decode(&packed[..packed.len() - 4]);
    cut.fails("its gzip is cut short or damaged");
    assert!(!cut.messages.is_empty());
    decode(&gzip(IDLE.as_bytes())).has(1, "Floor Idle", "hex in gzip");

    let empty_frame = gzip(&pcap(RAW, &[vec![0; 1 << 20]])[24..]);
    decode(&[gzip(&file), empty_frame.repeat(100)].concat()).fails("over 500 times its size");
    decode(b"\xfd7zXZ\0\0\x04").fails("packed with xz; unpack it first");
}

#[test]
fn a_live_capture_shows_each_message_as_it_comes() {
    let mut process = Process::start(&mut mcptt(&["decode", "-"]));
    let mut pipe = process.child.stdin.take().unwrap();
    pipe.write_all(&pcap(RAW, &[floor()])).unwrap();
    process.line_with(HEADING);
    drop(pipe);
    assert_eq!(process.finish(), Some(0));
}

#[test]
fn it_says_what_it_has_seen_when_it_finds_nothing() {
    let deep = (0..40).fold(floor(), |packet, _| ipv4(4, &packet));
    let in_udp = |payload| ipv4(17, &udp(5000, &octets(payload)));
    let packets = [
        ipv4(6, &[0; 20]),
        ipv4(6, &[0; 20]),
        ipv4(50, &[0; 20]),
        ipv4(1, &after("03030000 00000000", &floor())),
        in_udp("80600001 00000000 00000007 5a"),
        in_udp("80c90001 00000007"),
        in_udp("4f4b"),
        floor()[..40].into(),
        deep,
    ];
    let frames: Vec<_> =
        packets.iter().map(|it| ethernet("0800", it)).chain([ethernet("0806", &[0; 28])]).collect();
    let expected = "\
skipped 2 packets: TCP
skipped 1 packet: encrypted by IPsec
skipped 1 packet: ICMP
skipped 1 packet: RTP
skipped 1 packet: RTCP that is not an APP packet
skipped 1 packet: UDP that is neither RTP nor RTCP
skipped 1 packet: cut short; capture whole packets, as with `tcpdump -s 0`
skipped 1 packet: a wrong length, or too many headers
skipped 1 packet: not IP
error: no MCPT, MCPC or MCMC message was found in 10 packets
";
    assert_eq!(decode(&pcap(1, &frames)).errors, expected);
    decode(b"").fails("it is empty");
    decode(b"GMBU\0\x02\x01\0").fails("editcap -F pcapng");
    decode(&[pcap(RAW, &[]), vec![0xff; 16]].concat()).fails("a record with a wrong length");
}

const WIRESHARK: &str = "\
0000   02 00 00 00 00 02 02 00 00 00 00 01 08 00 45 00   ..............E.
0010   00 30 00 01 00 00 40 11 00 00 c0 00 02 01 c0 00   .0....@.........
0020   02 02 4e 21 13 88 00 1c 00 00 85 cc 00 04 5e 5e   ..N!..........^^
0030   00 01 4d 43 50 54 08 02 00 01 0d 02 84 00         ..MCPT........
";

#[test]
fn a_dump_is_read_as_people_paste_and_save_it() {
    assert!(run(&mut mcptt(&["decode", WIRESHARK])).starts_with(HEADING));
    let twice = format!("Two frames:\n\n{WIRESHARK}\n2026\n{WIRESHARK}");
    let utf_16 = format!("\u{feff}{twice}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let code_page = twice.bytes().map(|it| if it == b'.' { 0xb7 } else { it }).collect();
    let texts = [
        twice.clone(),
        twice.to_uppercase(),
        twice.replace('\n', "\r\n"),
        twice.replace('\n', "\r"),
        twice.replace('\n', "\n\n"),
        twice.replace('\n', "\n> "),
        twice.replace(' ', "\u{a0}"),
        twice.replace("   ", "\t"),
        twice.replace("   ", " "),
    ];
    for file in texts.map(String::into_bytes).into_iter().chain([utf_16, code_page]) {
        decode(&file).has(2, HEADING, &String::from_utf8_lossy(&file));
    }
    let without_second: Vec<_> = WIRESHARK.lines().filter(|line| !line.starts_with("0010")).collect();
    decode(without_second.join("\n").as_bytes()).fails("the offset in line 2 does not follow");
    decode(b"00000000  00 00\n*\nfffffff0\n").fails("the offset in line 3");
}

#[test]
fn tcpdumps_dumps_are_read_with_and_without_the_link() {
    let dumps = "\
00:01:00.000000 IP 192.0.2.1.20001 > 192.0.2.2.5000: UDP, length 20
\t0x0000:  4500 0030 0001 0000 4011 0000 c000 0201  E..0....@.......
\t0x0010:  c000 0202 4e21 1388 001c 0000 85cc 0004  ....N!..........
\t0x0020:  5e5e 0001 4d43 5054 0802 0001 0d02 8400  ^^..MCPT........
00:01:00.000000 IP 192.0.2.1.20001 > 192.0.2.2.5000: UDP, length 20
\t0x0000:  0200 0000 0002 0200 0000 0001 0800 4500
\t0x0010:  0030 0001 0000 4011 0000 c000 0201 c000
\t0x0020:  0202 4e21 1388 001c 0000 85cc 0004 5e5e
\t0x0030:  0001 4d43 5054 0802 0001 0d02 8400
";
    decode(dumps.as_bytes()).has(2, HEADING, "-X and -xx");
}

#[test]
fn payloads_are_read_in_each_form_that_wireshark_copies() {
    let stream = "\
00000000  85 cc 00 04 5e 5e 00 01  4d 43 50 54 08 02 00 01   ....^^.. MCPT....
00000010  0d 02 84 00                                        ....
    00000000  85 cc 00 04 5e 5e 00 01  4d 43 50 54 08 02 00 01   ....^^.. MCPT....
    00000010  0d 02 84 00                                        ....
00000014  80 60 00 01 00 00 00 00  00 00 00 07 5a            .`...... ....Z
00000021  85 cc 00 04 5e 5e 00 01  4d 43 50 54 08 02 00 01   ....^^.. MCPT....
00000031  0d 02 84 00                                        ....";
    let text_like_hex = "0000   85 cc 00 04 5e 5e 00 01 4d 43 50 54 08 02 00 01   ....^^..MCPT....\n\
                         0010   0d 02 61 62   ..ab\n0000   85 cc 00 03 5e 5e 00 01 4d 43 50 54 08 02 00 01   ab cd ef 12";
    let each = |form: fn(String) -> String| {
        octets(IDLE).iter().map(|it| form(format!("{it:02x}"))).collect::<String>()
    };
    let array = format!(
        "static const unsigned char pkt1[20] = {{\n{} /* ..^^ */\n}};\n",
        each(|it| format!("0x{it}, "))
    );
    let escaped = format!("\"{}\"", each(|it| format!("\\x{it}")));
    let lines = format!("{IDLE}\n4f4b\n{IDLE}\n\n{}", IDLE.replace(' ', "\n"));
    for (text, count) in [(stream, 3), (text_like_hex, 2), (&array.repeat(2), 2), (&escaped, 1), (&lines, 3)]
    {
        decode(text.as_bytes()).has(count, "Floor Idle", text);
        assert_eq!(run(&mut mcptt(&["decode", text])).matches("Floor Idle").count(), count);
    }
    for exported in [octets(IDLE), floor(), ethernet("0800", &floor())] {
        decode(&exported).has(1, "Floor Idle", "the bytes of a packet");
    }
    for layer in [udp(5000, &octets(IDLE)), gtp(0x30, "", &floor())] {
        decode(hex::encode(layer).as_bytes()).has(1, "Floor Idle", "from a layer on");
    }
}
