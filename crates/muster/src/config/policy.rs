//! How the procedures behave: the tables that only override defaults.

use std::{path::Path, time::Duration};

use muster_bodies::Service;
use muster_engine::{SendConfiguration, Settings};
use muster_media::FloorSettings;
use muster_session::MissingRequired;
use muster_system::{Adhoc, ServiceSettings};

use super::{
    Fault,
    file::{self, Configure, File},
    set,
    values::{PriorityValue, Text},
};

/// Overrides each setting with the key of the same name.
macro_rules! set_each {
    ($settings:expr, $table:expr, $($key:ident),*) => {
        $(set(&mut $settings.$key, $table.$key);)*
    };
}

pub(super) fn apply(file: &File, folder: &Path, engine: &mut Settings) -> Result<(), Fault> {
    if let Some(interval) = &file.sip.session_expires {
        engine.sip.session_expires = interval.get_ref().0;
        if engine.sip.session_expires < Duration::from_secs(90) {
            return Err(Fault::at(interval, "RFC 4028 allows no interval below 90 s"));
        }
    }
    service(&file.mcptt, engine.system.service_mut(Service::Mcptt));
    service(&file.mcdata, engine.system.service_mut(Service::Mcdata));
    sessions(file, &mut engine.sessions)?;
    let (data, msrp) = (&mut engine.sessions.media.data, &file.msrp);
    set_each!(data, msrp, max_message_size, max_file_size, backlog, memory, timeout, spool_limit);
    data.spool_folder = msrp.spool_folder.as_ref().map(|path| folder.join(path));
    engine.sessions.auto_receive = msrp.auto_receive;
    short_data(&file.short_data, &mut engine.short_data);
    set_each!(
        engine.interconnect,
        file.interconnect,
        ask_again,
        watch_lifetime,
        answer_empty,
        max_watches
    );
    set(&mut engine.system.partner_wait, file.interconnect.wait);

    let priorities = &mut engine.system.priorities;
    let value = |key: &Option<Text<PriorityValue>>| key.as_ref().map(|value| value.0.0.clone());
    priorities.normal = value(&file.priority.normal);
    set(&mut priorities.imminent_peril, value(&file.priority.imminent_peril));
    set(&mut priorities.emergency, value(&file.priority.emergency));

    let (location, reports) = (&file.location, &mut engine.location.configuration);
    set(&mut reports.minimum_interval, location.report_interval);
    set(&mut reports.period, location.report_period.map(Duration::from));
    set(&mut reports.distance, location.report_distance.map(u32::from));
    let send = location.configure.map(|configure| match configure {
        Configure::Authorised => SendConfiguration::Authorised,
        Configure::Always => SendConfiguration::Always,
        Configure::Never => SendConfiguration::Never,
    });
    set(&mut engine.location.send, send);
    Ok(())
}

fn service(table: &file::Service, settings: &mut ServiceSettings) {
    let adhoc = table.adhoc.map(|adhoc| match adhoc {
        file::Adhoc::Allowed => Adhoc::Allowed,
        file::Adhoc::Barred => Adhoc::Barred,
        file::Adhoc::Unsupported => Adhoc::Unsupported,
    });
    set(&mut settings.adhoc, adhoc);
    set(&mut settings.max_participants, table.max_participants);
    settings
        .preconfigured_groups
        .extend(table.preconfigured_groups.iter().flatten().map(|group| group.0.clone()));
}

fn short_data(table: &file::ShortData, settings: &mut muster_sds::Settings) {
    set_each!(settings, table, max_payload, max_messages, max_remembered, lifetime, group_lifetime);
    set_each!(
        settings,
        table,
        repeat_window,
        report_lifetime,
        aggregate,
        aggregate_time,
        undelivered_retry
    );
    settings.rules.extend(table.rule.iter().flatten().map(|rule| muster_sds::Rule {
        kinds: rule.kinds.iter().map(|kind| kind.0).collect(),
        only: rule.only.get_ref().0.clone(),
    }));
}

fn sessions(file: &File, settings: &mut muster_session::Settings) -> Result<(), Fault> {
    let (groups, release, media) = (&file.groups, &file.release, &file.media);
    set_each!(
        settings,
        groups,
        request_return,
        early_answer,
        ring_time,
        notify_interval,
        partial_notify
    );
    set_each!(settings, groups, alert_lifetime, max_groups, max_groups_per_user);
    if groups.missing_required == Some(file::MissingRequired::Abandon) {
        settings.missing_required = MissingRequired::Abandon;
    }
    set_each!(settings.release, release, initiator_leaves, second_last_leaves, min_participants);
    settings.release.hang_time = release.hang_time.map(Duration::from);
    settings.release.max_duration = release.max_duration.map(Duration::from);

    set_each!(settings.media, media, speech_buffer, nat_learning);
    if let Some(codecs) = &media.codecs {
        settings.media.codecs = codecs.get_ref().clone();
        if settings.media.codecs.is_empty() {
            return Err(Fault::at(codecs, "at least one codec is needed"));
        }
    }
    floor(&file.floor, &mut settings.media.floor);
    Ok(())
}

fn floor(table: &file::Floor, settings: &mut FloorSettings) {
    set_each!(
        settings,
        table,
        end_of_media,
        stop_talking,
        grace,
        idle_repeat,
        idle_count,
        revoke_repeat
    );
    set_each!(settings, table, retry_after, granted_repeat, granted_count, acknowledged_grants);
    set_each!(settings, table, queue_depth, priority_levels, preemptive_priority, max_talkers);
    settings.preemptive_priority.take_if(|_| table.preemption == Some(false));
}
