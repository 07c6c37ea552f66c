//! A PostgreSQL server that ends with its test.

use std::{
    fs::{self, File},
    path::Path,
    process::{Child, Command},
    thread,
    time::{Duration, Instant},
};

use tempfile::TempDir;

pub(crate) struct Database {
    pub(crate) folder: TempDir,
    options: Vec<String>,
    server: Option<Child>,
}

impl Database {
    pub(crate) fn start() -> Self {
        Self::start_in(TempDir::new().unwrap(), &[])
    }

    pub(crate) fn start_in(folder: TempDir, options: &[&str]) -> Self {
        let options = options.iter().map(ToString::to_string).collect();
        let mut database = Self { folder, options, server: None };
        database.start_again();
        database
    }

    /// By its Unix socket.
    pub(crate) fn url(&self) -> String {
        format!("postgres://muster@/postgres?host={}", self.folder.path().display())
    }

    pub(crate) fn start_again(&mut self) {
        let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../scripts/postgres");
        let log = self.folder.path().join("log");
        let mut command = Command::new(script);
        command.arg(self.folder.path()).args(&self.options).stderr(File::create(&log).unwrap());
        let server = self.server.insert(command.spawn().unwrap());
        let deadline = Instant::now() + Duration::from_secs(60);
        while let text = fs::read_to_string(&log).unwrap()
            && !text.contains("ready to accept connections")
        {
            assert!(server.try_wait().unwrap().is_none() && Instant::now() < deadline, "{text}");
            thread::sleep(Duration::from_millis(10));
        }
    }

    /// Ends it as a crash would: it writes nothing more, and must recover at its next start.
    pub(crate) fn crash(&mut self) {
        if let Some(mut server) = self.server.take() {
            Command::new("sh")
                .args(["-c", &format!("kill -QUIT {}", server.id())])
                .status()
                .unwrap();
            server.wait().unwrap();
        }
    }

    /// What `psql` prints for `sql` in the schema of a.example.
    #[track_caller]
    pub(crate) fn query(&self, sql: &str) -> String {
        let mut psql = Command::new("psql");
        psql.env("PGOPTIONS", "-c search_path=muster_a_example");
        let output = psql.args(["-XAtq", "-d", &self.url(), "-c", sql]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap().trim().into()
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        self.crash();
    }
}
