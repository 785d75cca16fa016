//! What call control needs of the registry, beyond what the API offers.

mod attendance;
mod changes;
mod directory;
mod joining;
mod notes;
mod peers;

pub use mcptt_media::{Addresses, Reservation};

pub use self::attendance::Attendance;
pub(crate) use self::changes::Watchers;
pub use self::changes::{Changed, Changes};
pub use self::directory::{Account, Rights, Talkgroup};
pub use self::joining::{Entrant, Roster, Seated};
pub use self::notes::Notes;
pub(crate) use self::notes::{Durability, follow as follow_notes};
pub use self::peers::Order;
pub use crate::cluster::Inquiry;
pub use crate::model::Announcement;
