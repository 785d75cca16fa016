//! What `mcptt decode` reads: captures with their tunnels and compressions, and hex dumps.

#[path = "../../tests/support/frames.rs"]
#[expect(dead_code, reason = "the tests use the rest")]
mod frames;

use std::io::Write;

use mcptt_wire::srtcp::Key;

use self::frames::{IDLE, floor, fragments, ipv4, octets, pcap, udp, wrappings};
use crate::off_network::datagrams::{GROUP_KEY, MCRK, MONP, SEALED_RANKED};

pub(crate) fn read(file: &[u8]) {
    mcptt::fuzz::capture(file, Key::parse(GROUP_KEY, Key::GROUP).unwrap());
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let packet = hex::encode(floor());
    let pcapng = octets(&format!(
        "0a0d0d0a 1c000000 4d3c2b1a 01000000 ffffffff ffffffff 1c000000 \
         01000000 20000000 65000000 00000000 09000100 09000000 00000000 20000000 \
         06000000 50000000 00000000 01000000 02000000 30000000 30000000 {packet} 50000000"
    ));
    let snoop =
        octets(&format!("736e6f6f70000000 00000002 00000004 00000030 00000030 00000048 {:024x} {packet}", 1));
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&pcapng).unwrap();
    let mut lz4 = lz4_flex::frame::FrameEncoder::new(Vec::new());
    lz4.write_all(&pcapng).unwrap();
    let zstd = ruzstd::encoding::compress_to_vec(&pcapng[..], ruzstd::encoding::CompressionLevel::Fastest);
    let texts = [
        "Frame (20 bytes):\n0000  85 cc 00 04 5e 5e 00 01 4d 43 50 54 08 02 00 01   ....^^..MCPT....\n0010  0d 02 84 00\n",
        "0000000 146205 002000 057136 000400\n*\n0000030 000000\n0000031\n",
        "\t0x0000:  85cc 0004 5e5e 0001\n\t0x0008:  4d43 50\n",
        &format!("{packet}\n{packet}\n\nchar a[] = {{ /* b */\n0x80, 0xc9 }};"),
    ];
    let fragmented = [false, true].map(|is_v6| pcap(101, &fragments(1, is_v6, &udp(5000, &octets(IDLE)))));
    let wrapped = wrappings().into_iter().map(|(_, link, frame)| pcap(link, &[frame]));
    let off_network = [(8809, MONP[1]), (5000, MONP[5]), (5000, MCRK[0]), (5000, SEALED_RANKED)];
    let off_network = pcap(101, &off_network.map(|(port, text)| ipv4(17, &udp(port, &octets(text)))));
    let files = [gzip.finish().unwrap(), lz4.finish().unwrap(), zstd, pcapng, snoop, off_network];
    wrapped.chain(fragmented).chain(files).chain(texts.map(Into::into)).collect()
}
