//! Floor control messages (8.2): the APP name `MCPT`.

mod field;
mod location;
mod message;
mod profile;
mod queue;
mod track_info;
mod values;

pub use field::Field;
pub use location::Location;
pub use message::{Kind, Message};
pub use profile::Profile;
pub use queue::QueuedUser;
pub use track_info::TrackInfo;
pub use values::{DenyCause, FloorIndicator, Purpose, QueueInfo, RevokeCause, Source, Urgency};

pub(crate) const NAME: &[u8; 4] = b"MCPT";
