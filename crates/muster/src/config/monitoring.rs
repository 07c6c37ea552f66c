//! Traces and HEP.

use muster_admin::monitor::{HepSettings, Settings};

use super::{file::File, set, source::Fault};

const MIN_MEMORY: usize = 64 << 10;
const HEP_ID: u32 = 2001;
const MAX_PASSWORD: usize = 255;

pub(super) fn settings(File { trace, hep, .. }: &File) -> Result<Settings, Fault> {
    if let Some(memory) = trace.memory.as_ref().filter(|it| *it.get_ref() < MIN_MEMORY) {
        let cause = format_args!("trace.memory is in bytes, and at least {MIN_MEMORY}");
        return Err(Fault::at(memory, cause));
    }
    if hep.password.as_ref().is_some_and(|password| password.len() > MAX_PASSWORD) {
        // Without its line, which would show it.
        return Err(Fault::anywhere(format_args!("hep.password has at most {MAX_PASSWORD} bytes")));
    }
    let mut settings = Settings::default();
    set(&mut settings.trace.enabled, trace.enabled);
    set(&mut settings.trace.memory, trace.memory.as_ref().map(|it| *it.get_ref()));
    set(&mut settings.trace.max_messages, trace.max_messages);
    set(&mut settings.trace.keep_payloads, trace.keep_payloads);
    set(&mut settings.trace.keep_secrets, trace.keep_secrets);
    if let Some(collector) = &hep.collector {
        let address = collector.get_ref().0;
        if address.port() == 0 || address.ip().is_unspecified() {
            return Err(Fault::at(collector, "a collector needs the address and port of one host"));
        }
        let (id, password) = (hep.id.unwrap_or(HEP_ID), hep.password.clone());
        settings.hep = Some(HepSettings { collector: address, id, password });
    }
    Ok(settings)
}
