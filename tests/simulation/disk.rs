//! What a system keeps outside its memory: its store, and the files that it spools.

use std::{
    io,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use muster_media::{Spool, msrp::Storage};
use muster_store::{Sqlite, Store};
use muster_system::{Batch, Position};
use muster_tests::Health;

/// A store that commits when it is told to. SQLite gets what is committed only when someone is
/// about to read it, which gives the same rows and spares most seeds the cost of a database.
#[derive(Default)]
pub(crate) struct Disk {
    pub(crate) uncommitted: Vec<Batch>,
    pub(crate) is_commit_due: bool,
    /// What is wrong with it, and until when.
    pub(crate) fault: Option<(Health, Instant)>,
    committed: Vec<Batch>,
    store: Option<Store>,
}

impl Disk {
    /// Returns how far it has got, if there was anything to commit.
    pub(crate) fn commit(&mut self) -> Option<Position> {
        let position = self.uncommitted.last()?.position;
        self.committed.append(&mut self.uncommitted);
        Some(position)
    }

    pub(crate) fn has_been_read(&self) -> bool {
        self.store.is_some()
    }

    /// The store, with all that is committed.
    pub(crate) fn open(&mut self, domain: &str) -> &mut Store {
        let new = || Store::new(Sqlite::in_memory(domain).unwrap(), Duration::from_secs(86_400));
        let store = self.store.get_or_insert_with(new);
        self.committed.drain(..).for_each(|batch| store.add(batch));
        store.commit().unwrap();
        store
    }
}

/// Makes files in memory, and knows how many of them still exist.
#[derive(Clone, Debug, Default)]
pub(crate) struct Folder(Arc<Mutex<Vec<Arc<File>>>>);

#[derive(Debug, Default)]
pub(crate) struct File(pub(crate) Mutex<Vec<u8>>);

impl Folder {
    pub(crate) fn files(&self) -> usize {
        self.0.lock().unwrap().iter().filter(|file| Arc::strong_count(file) > 1).count()
    }
}

impl Spool for Folder {
    fn create(&mut self, _: u64) -> io::Result<Arc<dyn Storage>> {
        let file = Arc::new(File::default());
        self.0.lock().unwrap().push(file.clone());
        Ok(file)
    }
}

impl Storage for File {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        buffer.copy_from_slice(&self.0.lock().unwrap()[offset as usize..][..buffer.len()]);
        Ok(())
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let (mut content, end) = (self.0.lock().unwrap(), offset as usize + bytes.len());
        if content.len() < end {
            content.resize(end, 0);
        }
        content[offset as usize..end].copy_from_slice(bytes);
        Ok(())
    }
}
