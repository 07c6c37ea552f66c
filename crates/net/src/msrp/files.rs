//! Files on disk: in the server's spool, and at the two ends of a transfer.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
};

use muster_media::msrp::{Budget, Lease, Storage};
use tempfile::TempPath;

/// A folder of files without names, which therefore vanish even if the process is killed.
#[derive(Debug)]
pub struct Spool {
    folder: PathBuf,
    room: Budget,
}

#[derive(Debug)]
struct Spooled {
    file: File,
    room: Lease,
}

/// A file that is being sent.
#[derive(Debug)]
pub struct Upload(File);

/// A file that is being received. It gets its name only once it is whole, and else is removed.
#[derive(Debug)]
pub struct Download {
    file: File,
    unfinished: Mutex<Option<TempPath>>,
    path: PathBuf,
}

impl Spool {
    /// A spool of at most `limit` bytes, by default in the system's temporary folder.
    pub fn new(folder: Option<PathBuf>, limit: u64) -> Self {
        Self { folder: folder.unwrap_or_else(std::env::temp_dir), room: Budget::new(limit) }
    }

    /// Tries to make a file.
    pub fn check(&self) -> io::Result<()> {
        tempfile::tempfile_in(&self.folder).map(drop)
    }
}

impl muster_media::Spool for Spool {
    fn create(&mut self, size: u64) -> io::Result<Arc<dyn Storage>> {
        let spooled =
            Spooled { file: tempfile::tempfile_in(&self.folder)?, room: self.room.lease() };
        spooled.reserve(size)?;
        Ok(Arc::new(spooled))
    }
}

impl Spooled {
    fn reserve(&self, size: u64) -> io::Result<()> {
        self.room.grow_to(size).then_some(()).ok_or_else(|| io::ErrorKind::QuotaExceeded.into())
    }
}

impl Storage for Spooled {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        at(&self.file, offset)?.read_exact(buffer)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.reserve(offset.saturating_add(bytes.len() as u64))?;
        at(&self.file, offset)?.write_all(bytes)
    }
}

impl Upload {
    /// Opens a regular file, and gives its size too.
    pub fn open(path: &Path) -> io::Result<(Self, u64)> {
        // Asked first, since opening a pipe would wait for a writer.
        if !path.metadata()?.is_file() {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "it is not a regular file"));
        }
        let file = File::open(path)?;
        let size = file.metadata()?.len();
        Ok((Self(file), size))
    }
}

impl Storage for Upload {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        at(&self.0, offset)?.read_exact(buffer)
    }

    fn write_at(&self, _: u64, _: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

impl Download {
    /// Prepares for a file at `path`. No file is ever replaced.
    pub fn create(path: &Path) -> io::Result<Self> {
        let path = std::path::absolute(path)?;
        let Some(folder) = path.parent().filter(|_| path.symlink_metadata().is_err()) else {
            return Err(io::ErrorKind::AlreadyExists.into());
        };
        let (file, name) =
            tempfile::Builder::new().suffix(".part").tempfile_in(folder)?.into_parts();
        Ok(Self { file, unfinished: Mutex::new(Some(name)), path })
    }
}

impl Storage for Download {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        at(&self.file, offset)?.read_exact(buffer)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        at(&self.file, offset)?.write_all(bytes)
    }

    fn commit(&self) -> io::Result<()> {
        let unfinished = self.unfinished.lock().ok().and_then(|mut name| name.take());
        unfinished.map_or(Ok(()), |name| Ok(name.persist_noclobber(&self.path)?))
    }
}

/// Only one task uses a file at a time, so they can share its position.
fn at(mut file: &File, offset: u64) -> io::Result<&File> {
    file.seek(SeekFrom::Start(offset))?;
    Ok(file)
}
