#!/usr/bin/env bash
# Makes an image that stands in for rust:bookworm where there is no registry: this Debian host's Rust and
# C compiler, and the crates of Cargo.lock. Usage: stand-in.sh TAG
set -euo pipefail
cd "$(dirname "$0")/../.."
root=$(mktemp -d)
trap 'rm -r "$root"' EXIT

mkdir -p "$root"/{cargo,tmp,usr/bin}
cargo vendor --quiet --locked "$root/cargo/vendor" >/dev/null
printf '[source.crates-io]\nreplace-with = "vendor"\n[source.vendor]\ndirectory = "/cargo/vendor"\n' >"$root/cargo/config.toml"
for folder in bin lib lib64; do ln -s "usr/$folder" "$root/$folder"; done
ln -s gcc "$root/usr/bin/cc"

packages() {
    apt-cache depends --recurse --important --installed gcc libc6-dev coreutils dash zlib1g | grep '^[a-z]' | sort -u
}

# Packages still name /bin and /lib, which are links into /usr.
files() {
    packages | { xargs dpkg -L 2>/dev/null || true; } | sed -En 's,^/(usr/)?((bin|include|lib|lib64|libexec)/.*),usr/\2,p' |
        grep -vE '/(lto1|lib[a-z]*san\.|gconv/)' | sort -u
}

sysroot=$(rustc --print sysroot)
environment='CARGO_HOME=/cargo PATH=/usr/local/bin:/usr/bin'
tar -c --ignore-failed-read -C "$root" . -C "$sysroot" --transform 's,^bin/,usr/local/bin/,S;s,^lib/,usr/local/lib/,S' \
    bin/cargo bin/rustc lib/. -C / --no-recursion -T <(files) |
    docker import --change "ENV $environment" --change "LABEL stand-in=$1" - "$1"
