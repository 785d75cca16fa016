//! Former names, which programs that were written against an earlier release still use.

#![expect(missing_docs, reason = "each note names what to read instead")]

use crate::{LoadTest, Radios, ServerAddresses};

#[deprecated(note = "use `Radios`")]
pub type Fleet = Radios;
#[deprecated(note = "use `ServerAddresses`")]
pub type Aim = ServerAddresses;
#[deprecated(note = "use `LoadTest`")]
pub type Stage<'a> = LoadTest<'a>;

impl Radios {
    #[deprecated(note = "use `set_server_addresses`")]
    pub fn aim(&mut self, call: usize, aims: Vec<ServerAddresses>) {
        self.set_server_addresses(call, aims);
    }
}
