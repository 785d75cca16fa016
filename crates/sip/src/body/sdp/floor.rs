//! The stream of floor control (TS 24.380 12.1.2).

use sdp_types::Media;
use serde::{Deserialize, Serialize};

use super::for_format;
use crate::message::fields::find;

pub(super) fn is_floor(media: &Media) -> bool {
    media.media.eq_ignore_ascii_case("application") && media.fmt.trim().eq_ignore_ascii_case("MCPTT")
}

/// The parameters of `a=fmtp:MCPTT`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct FloorParams {
    pub(crate) queueing: bool,
    pub(crate) priority: Option<u8>,
    pub(crate) granted: bool,
    pub(crate) implicit_request: bool,
    pub(crate) ssrc: Option<u32>,
    pub(crate) floor_ssrc: Option<u32>,
}

impl FloorParams {
    /// The grammar separates parameters with a colon, and every client with a semicolon. Unknown names are ignored.
    pub(super) fn read(media: &Media) -> Self {
        let text = for_format(media, "fmtp", "MCPTT").unwrap_or_default();
        let get = |name| find(text.split([';', ':']), name);
        Self {
            queueing: get("mc_queueing").is_some(),
            priority: get("mc_priority").and_then(|it| it.parse().ok()),
            granted: get("mc_granted").is_some(),
            implicit_request: get("mc_implicit_request").is_some(),
            ssrc: get("mc_ssrc").and_then(|it| it.parse().ok()),
            floor_ssrc: get("mc_floor_ssrc").and_then(|it| it.parse().ok()),
        }
    }

    pub(super) fn write(self) -> String {
        let params = [
            self.queueing.then(|| "mc_queueing".into()),
            self.priority.map(|priority| format!("mc_priority={priority}")),
            self.granted.then(|| "mc_granted".into()),
            self.implicit_request.then(|| "mc_implicit_request".into()),
            self.ssrc.map(|ssrc| format!("mc_ssrc={ssrc}")),
            self.floor_ssrc.map(|ssrc| format!("mc_floor_ssrc={ssrc}")),
        ];
        params.into_iter().flatten().collect::<Vec<String>>().join(";")
    }
}
