//! MESSAGE: an emergency alert or its cancellation outside a call (TS 24.379 12.1), or a listening report on MBMS.

use super::{InitialRequest, Success};
use crate::body::LOCATION;
use crate::body::info::{Indications, Info};
use crate::body::mbms::Report;
use crate::controlling::Declaration;
use crate::message::{Reply, Warning};

impl InitialRequest<'_> {
    pub(super) async fn message(&self) -> Result<Success, Reply> {
        let info = Info::read(&self.parts)?;
        let reports = Report::read(&self.parts)?;
        if reports.is_none() && info.indications == Indications::default() {
            return Err(Reply::because(415, "only MBMS reports and emergency alerts are understood"));
        }
        let party = self.sender(&info, None)?;
        if let Some(reports) = reports {
            return self.shared.report(&party, reports).await.map(|()| Reply::new(200).into());
        }
        if info.indications.without_cancellations() != info.indications {
            self.require_authentication()?;
        }
        let group = self.shared.registry.talkgroup(info.request_uri.as_deref().unwrap_or_default()).await;
        let group = group.ok_or(Warning::GROUP_UNKNOWN)?;
        let location = self.parts.find(LOCATION).cloned();
        let declaration = Declaration { party, indications: info.indications, location };
        self.shared.declare(group.id(), declaration).await?;
        Ok(Reply::new(200).into())
    }
}
