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
    /// There was no file when the store was loaded, and none has been made since.
    is_new: bool,
    /// The values that a failed commit has replaced. A commit that fails in its last sync is in the file nonetheless.
    undo: Batch,
    lock: File,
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
        let busy = "it is locked by another process; each server needs a data_dir of its own";
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => io::Error::new(io::ErrorKind::ResourceBusy, busy),
            TryLockError::Error(error) => error,
        })?;
        Ok(Self {
            path: folder.join(Self::FILE),
            database: None,
            is_new: false,
            undo: Batch::default(),
            lock,
        })
    }

    /// Keeps the lock until the process ends, so that no successor finds the store free while the ports are not.
    pub fn lock_until_exit(&self) -> io::Result<()> {
        self.lock.try_clone().map(std::mem::forget)
    }

    fn try_commit(&mut self, batch: &Batch) -> Result<(), redb::Error> {
        let database = match self.database.take() {
            Some(database) => database,
            None if self.is_new && !self.path.try_exists()? => self.create(batch)?,
            None => self.reopen()?,
        };
        self.is_new = false;
        write(&database, batch, &mut self.undo)?;
        self.database = Some(database);
        self.undo = Batch::default();
        Ok(())
    }

    /// Takes back a failed commit if it has reached the file. Otherwise it writes nothing, as a full disk demands.
    fn reopen(&mut self) -> Result<Database, redb::Error> {
        let database = builder().open(&self.path)?;
        let table = database.begin_read()?.open_table(TABLE)?;
        let mut differs = false;
        for (key, before) in self.undo.changes() {
            differs |= table.get(key)?.as_ref().map(redb::AccessGuard::value) != before;
        }
        drop(table);
        if differs {
            write(&database, &self.undo, &mut Batch::default())?;
        }
        self.undo = Batch::default();
        Ok(database)
    }

    /// The file gets its name only with its first batch in it, so an empty file is always damage.
    fn create(&self, first: &Batch) -> Result<Database, redb::Error> {
        let draft = self.path.with_extension("new");
        let database =
            builder().create_with_backend(FileBackend::new(private_file().truncate(true).open(&draft)?))?;
        write(&database, first, &mut Batch::default())?;
        fs::rename(draft, &self.path)?;
        #[cfg(unix)]
        self.path.parent().map(|folder| File::open(folder)?.sync_all()).transpose()?;
        Ok(database)
    }
}

impl Store for Embedded {
    /// Reads a copy, since redb repairs a file after a crash, and a file that is refused must stay as it is.
    fn load(&mut self) -> io::Result<Contents> {
        match fs::read(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                self.is_new = true;
                Ok(Contents::new())
            }
            Ok(file) if file.is_empty() => Err(damaged("the file is empty")),
            file => read(file?).map_err(damaged),
        }
    }

    fn commit(&mut self, batch: &Batch) -> io::Result<()> {
        self.try_commit(batch).map_err(|error| {
            // If this fails too, the next commit tries again.
            self.database = self.reopen().ok();
            match error {
                redb::Error::Io(error) => error,
                other => io::Error::other(other.to_string()),
            }
        })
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

/// Commits a batch, and adds to `undo` the value that each key had.
fn write(database: &Database, batch: &Batch, undo: &mut Batch) -> Result<(), redb::Error> {
    let mut transaction = database.begin_write()?;
    // With one phase, damage to the latest commit would pass for a crash in it, and be undone in silence.
    transaction.set_two_phase_commit(true);
    let mut table = transaction.open_table(TABLE)?;
    for (key, value) in batch.changes() {
        let before = match value {
            Some(value) => table.insert(key, value)?,
            None => table.remove(key)?,
        };
        undo.0.insert(key.into(), before.map(|before| before.value().into()));
    }
    drop(table);
    Ok(transaction.commit()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn batch(changes: &[(&str, Option<&str>)]) -> Batch {
        let changes =
            changes.iter().map(|(key, value)| ((*key).into(), value.map(|it| it.as_bytes().into())));
        Batch(changes.collect())
    }

    fn store(folder: &Path) -> Embedded {
        let mut store = Embedded::open(folder).unwrap();
        store.load().unwrap();
        store.commit(&batch(&[("a", Some("1")), ("b", Some("1"))])).unwrap();
        store
    }

    #[test]
    fn a_commit_that_reached_the_file_and_then_failed_is_taken_back() {
        let folder = tempfile::tempdir().unwrap();
        let mut store = store(folder.path());
        let mut expected = store.load().unwrap();
        // This is the state that a failure of the last sync leaves.
        let refused = batch(&[("a", None), ("b", Some("2")), ("c", Some("2"))]);
        write(&store.database.take().unwrap(), &refused, &mut store.undo).unwrap();
        store.commit(&batch(&[("d", Some("3"))])).unwrap();
        expected.insert("d".into(), "3".into());
        assert_eq!(store.load().unwrap(), expected);
    }

    #[test]
    fn a_file_that_has_gone_is_not_made_anew_with_part_of_what_it_had() {
        let folder = tempfile::tempdir().unwrap();
        let mut store = store(folder.path());
        store.database = None;
        fs::remove_file(&store.path).unwrap();
        assert!(store.commit(&batch(&[("c", None)])).is_err() && !store.path.exists());
    }
}
