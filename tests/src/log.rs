//! The log as an operator reads it, for a test that asserts on it.

use std::{cell::RefCell, io, sync::Once};

thread_local! {
    static CAPTURED: RefCell<Option<Vec<u8>>> = const { RefCell::new(None) };
}

/// Runs `act`, and returns too the lines that it logged at the default level.
pub fn logged<T>(act: impl FnOnce() -> T) -> (T, Vec<String>) {
    // One subscriber for all threads: tracing caches across them whether a line is wanted.
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        let subscriber = tracing_subscriber::fmt().without_time().with_writer(|| Capture).finish();
        tracing::subscriber::set_global_default(subscriber).unwrap();
    });
    CAPTURED.set(Some(Vec::new()));
    let result = act();
    let text = String::from_utf8(CAPTURED.take().unwrap_or_default()).unwrap();
    (result, text.lines().map(String::from).collect())
}

struct Capture;

impl io::Write for Capture {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        CAPTURED.with_borrow_mut(|text| text.iter_mut().for_each(|text| text.extend(bytes)));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
