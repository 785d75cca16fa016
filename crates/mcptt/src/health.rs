//! `mcptt health`: a probe for an image that has no shell and no curl.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Context, ensure};

use crate::config::Settings;

const TIMEOUT: Duration = Duration::from_secs(3);

/// Succeeds if the server with these settings is ready.
pub(crate) fn run(settings: &Settings) -> anyhow::Result<()> {
    let url = format!("{}/readyz", settings.admin.url(settings.admin.listen));
    // The certificate is not verified, since it names the server as other hosts know it. Nothing secret is sent, and only
    // the status is read.
    let agent = crate::http::agent(TIMEOUT, None);
    let status = agent.get(&url).call().with_context(|| format!("no answer from {url}"))?.status();
    ensure!(status.is_success(), "{url}: {status}");
    Ok(writeln!(io::stdout(), "ok")?)
}
