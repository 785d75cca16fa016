//! The store of a single node: one redb file.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use redb::backends::{FileBackend, InMemoryBackend};
use redb::{Builder, Database, ReadableDatabase, ReadableTable, StorageBackend, TableDefinition};

use super::{Batch, Contents, Store, damaged};

const TABLE: TableDefinition<'_, &str, &[u8]> = TableDefinition::new("registry");

/// The registry has everything in memory, so the cache serves only writes.
const CACHE: usize = 4 << 20;

/// A store in a folder, which this process holds until it is dropped.
#[derive(Debug)]
pub struct Embedded {
    path: PathBuf,
    /// Opened by the first commit, since opening writes to the file, and again after a commit has failed.
    database: Option<Database>,
    _lock: File,
}

impl Embedded {
    /// The name of the store within its folder.
    pub const FILE: &str = "mcptt.redb";

    /// Makes the folder if there is none, and locks it.
    pub fn open(folder: &Path) -> io::Result<Self> {
        let mut folders = fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut folders, 0o700);
        folders.recursive(true).create(folder)?;
        let lock = private_file().open(folder.join("lock"))?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: folder.join(Self::FILE), database: None, _lock: lock }),
            Err(TryLockError::WouldBlock) => Err(io::Error::new(
                io::ErrorKind::ResourceBusy,
                "it is locked by another process; each server needs a data_dir of its own",
            )),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    /// The file gets its name only with its first batch in it, so an empty one is always damage.
    fn create(&self, first: &Batch) -> Result<Database, redb::Error> {
        let draft = self.path.with_extension("new");
        let database =
            builder().create_with_backend(FileBackend::new(private_file().truncate(true).open(&draft)?))?;
        write(&database, first)?;
        fs::rename(draft, &self.path)?;
        #[cfg(unix)]
        self.path.parent().map(|folder| File::open(folder)?.sync_all()).transpose()?;
        Ok(database)
    }
}

impl Store for Embedded {
    /// It reads a copy, since redb repairs a file after a crash, and this one may be refused.
    fn load(&mut self) -> io::Result<Contents> {
        match fs::read(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Contents::new()),
            Ok(file) if file.is_empty() => Err(damaged("the file is empty")),
            file => read(file?).map_err(damaged),
        }
    }

    fn commit(&mut self, batch: &Batch) -> io::Result<()> {
        let written = |database| write(&database, batch).map(|()| database);
        let database = match self.database.take() {
            Some(database) => written(database),
            None if self.path.try_exists()? => {
                builder().open(&self.path).map_err(Into::into).and_then(written)
            }
            None => self.create(batch),
        };
        self.database = Some(database.map_err(|error| match error {
            redb::Error::Io(error) => error,
            other => io::Error::other(other.to_string()),
        })?);
        Ok(())
    }
}

fn builder() -> Builder {
    let mut builder = Builder::new();
    builder.set_cache_size(CACHE);
    builder
}

/// The store has passwords in it.
fn private_file() -> fs::OpenOptions {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.read(true).write(true).create(true);
    options
}

fn read(file: Vec<u8>) -> Result<Contents, redb::Error> {
    let copy = InMemoryBackend::new();
    let copied = copy.set_len(file.len() as u64).and_then(|()| StorageBackend::write(&copy, 0, &file));
    copied.map_err(|error| io::Error::other(error.to_string()))?;
    drop(file);
    let database = builder().set_check_integrity_on_open(true).create_with_backend(copy)?;
    let table = database.begin_read()?.open_table(TABLE)?;
    let entries =
        table.iter()?.map(|entry| entry.map(|(key, value)| (key.value().into(), value.value().into())));
    Ok(entries.collect::<Result<_, _>>()?)
}

fn write(database: &Database, batch: &Batch) -> Result<(), redb::Error> {
    let mut transaction = database.begin_write()?;
    // With one phase, damage to the latest commit would pass for a crash in it, and be undone in silence.
    transaction.set_two_phase_commit(true);
    let mut table = transaction.open_table(TABLE)?;
    for (key, value) in batch.changes() {
        match value {
            Some(value) => table.insert(key, value)?,
            None => table.remove(key)?,
        };
    }
    drop(table);
    Ok(transaction.commit()?)
}
