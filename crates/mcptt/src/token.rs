//! The token that a server makes for itself when it must have one and was given none.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use mcptt_registry::model::Secret;
use ring::rand::{SecureRandom, SystemRandom};

use crate::config::Settings;
use crate::config::token::read;

/// The token that allows changes, if the server has one.
pub(crate) fn for_server(settings: &Settings) -> anyhow::Result<Option<Secret>> {
    let Some(path) = own_file(settings) else { return Ok(settings.admin.token.clone()) };
    let token = match read(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => make(&path).and_then(|()| read(&path)),
        token => token,
    };
    let token =
        token.with_context(|| format!("admin.token: none is set, and {} cannot hold one", path.display()))?;
    tracing::warn!(file = %path.display(), "no admin.token is set, so the server has its own");
    Ok(Some(token))
}

/// `mcptt token`. An image without a shell has no other way to show a file.
pub(crate) fn show(settings: &Settings) -> anyhow::Result<()> {
    let path = own_file(settings).context("with these settings the server makes no token of its own")?;
    let token = read(&path).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(writeln!(io::stdout(), "{}", token.expose())?)
}

/// The file of the server's own token, if it needs one: off loopback, or beside a read-only token, which would be pointless
/// if anyone could make changes.
fn own_file(Settings { admin, data_dir, .. }: &Settings) -> Option<PathBuf> {
    let needs_token = !admin.listen.ip().to_canonical().is_loopback() || admin.read_token.is_some();
    (needs_token && admin.token.is_none()).then(|| data_dir.join("admin.token"))
}

/// The file has mode 0600 from the start, and gets its name only when it is whole.
fn make(path: &Path) -> io::Result<()> {
    let mut random = [0; 32];
    SystemRandom::new().fill(&mut random).map_err(|_| io::Error::other("the system has no randomness"))?;
    let folder = path.parent().unwrap_or(path);
    fs::create_dir_all(folder)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    writeln!(file, "{}", hex::encode(random))?;
    file.as_file().sync_all()?;
    file.persist(path).map(drop).map_err(|failure| failure.error)
}
