//! Call flows made of the scenarios in `sip-profiles/sipp`, and the checks on that collection.

mod calls;
mod kamailio;
mod living;
mod messages;
mod partners;
mod users;
mod variants;

use std::{collections::BTreeSet, fs, sync::LazyLock};

use crate::{
    assert_has,
    lab::{Lab, MCDATA, MCPTT, NO_PARTNER, Record, Sipp},
    workspace,
};

const EVE: &str = "sip:eve@b.example";
/// For a member whose answer the server has had; one that is still on its way may cross the release.
const BY_USER: &str = "reason=User requested release";
const HARBOUR_MEDICS: &str = "criteria=role=medic,area=harbour";
const IN_HARBOUR: &str = "at=53.53,9.98";
const IN_TOWN: &str = "at=53.60,9.98";

/// Makes a test of each flow, which runs it with each setup. A flow runs once, whether its own test
/// or a reader of [`records`] comes first.
macro_rules! flows {
    ($($module:ident::$flow:ident: $($setup:expr),+;)*) => {
        $(
            mod $flow {
                use super::*;
                pub(super) static RECORDS: LazyLock<Vec<Record>> =
                    LazyLock::new(|| [$($setup),+].map($module::$flow).into());
            }

            #[test]
            fn $flow() {
                assert!($flow::RECORDS.iter().all(|record| !record.packets.is_empty()));
            }
        )*

        pub(crate) fn records() -> impl Iterator<Item = &'static Record> {
            [$(&$flow::RECORDS),*].into_iter().flat_map(|records| records.iter())
        }
    };
}

flows! {
    users::an_authorised_client_is_told_how_to_report_its_location: MCPTT, MCDATA;
    users::a_log_off_by_publish_ends_the_users_call: MCPTT, MCDATA;
    users::a_location_request_brings_the_users_report: MCPTT, MCDATA;
    users::an_alias_is_activated_taken_over_called_and_given_up: MCPTT, MCDATA;

    messages::a_message_by_list_reaches_both_systems: MCDATA, MCDATA.tcp();
    messages::a_message_by_criteria_reaches_those_who_match: MCDATA, MCDATA.tcp(), MCDATA.ipv6();
    messages::a_protected_message_follows_its_group_determination: MCDATA;
    messages::an_emergency_message_is_marked_and_needs_its_right: MCDATA;
    messages::the_sender_gets_a_result_and_then_a_disposition: MCDATA;
    messages::binary_parts_arrive_untouched: MCDATA;
    messages::a_large_request_moves_to_tcp_and_falls_back_to_udp: MCDATA;
    messages::the_size_that_moves_a_request_to_tcp_is_a_setting: MCDATA;

    calls::a_call_by_list_reaches_both_systems: MCPTT, MCDATA, MCPTT.tcp().ipv6();
    calls::a_call_by_criteria_reaches_those_who_match: MCPTT, MCDATA, MCDATA.tcp();
    calls::a_listener_hears_every_packet_of_the_caller: MCPTT;
    calls::cancel_stops_the_ringing: MCPTT, MCDATA;
    calls::a_session_is_refreshed_by_update_and_by_invite: MCPTT, MCDATA;
    calls::the_request_return_is_reliable_if_required: MCPTT, MCDATA;
    calls::an_emergency_is_marked_in_the_invitation: MCPTT, MCDATA;
    calls::a_secure_call_names_its_preconfigured_group: MCPTT, MCDATA;
    calls::the_server_releases_at_the_maximum_duration: MCPTT, MCDATA;
    calls::the_server_releases_after_the_hang_time: MCPTT;

    variants::imminent_peril_is_marked_in_the_invitation: MCPTT, MCDATA;
    variants::a_broadcast_is_marked_in_the_invitation: MCPTT, MCDATA;
    variants::the_caller_is_told_which_required_participant_is_missing: MCPTT, MCDATA;
    variants::an_offer_that_crosses_the_servers_gets_491_and_may_be_repeated: MCPTT, MCDATA;
    variants::a_re_invite_moves_the_media_to_a_new_address: MCPTT, MCDATA;

    living::members_follow_the_criteria_as_they_move: MCPTT, MCDATA;
    living::a_list_adds_and_removes_members: MCPTT, MCDATA;
    living::new_criteria_replace_members_and_release_a_partner: MCPTT, MCDATA;
    living::a_member_who_left_rejoins: MCPTT, MCDATA;
    living::a_subscriber_sees_who_joins: MCPTT, MCDATA;
    living::an_alert_is_raised_called_and_cancelled_across_systems: MCPTT, MCDATA;

    partners::a_partners_notifications_add_and_remove_its_users: MCPTT, MCDATA;
    partners::a_primary_is_told_who_matches_until_it_releases: MCPTT, MCDATA, MCPTT.tcp();
    partners::a_primary_invites_our_user: MCPTT, MCDATA, MCPTT.ipv6();
    partners::a_primary_sends_our_user_a_message: MCDATA;
    partners::sigterm_releases_a_live_call_in_both_systems: MCPTT, MCDATA.tcp();

    kamailio::a_message_and_a_call_pass_a_record_routing_proxy: MCPTT;
}

#[test]
fn every_scenario_is_played_by_a_flow() {
    let played: BTreeSet<_> = records().flat_map(|record| record.scenarios.clone()).collect();
    assert_eq!(Vec::from_iter(scenarios().difference(&played)), [""; 0]);
}

#[test]
fn the_readme_lists_every_scenario() {
    let readme = fs::read_to_string(workspace("sip-profiles/sipp/README.md")).unwrap();
    scenarios().iter().for_each(|scenario| assert_has(&readme, &format!("`{scenario}`")));
}

#[test]
fn the_commands_of_the_readme_pass() {
    let lab = Lab::start(MCPTT, &[]);
    let readme = fs::read_to_string(workspace("sip-profiles/sipp/README.md")).unwrap();
    let (mut background, mut seen) = (Vec::new(), String::new());
    for line in readme.lines() {
        let words: Vec<_> = line.split(' ').collect();
        let party = match words.iter().find_map(|word| word.strip_prefix("user=")) {
            Some(user) => user,
            None if line.contains(" partner") || line.contains(" primary") => "partner",
            None => "ann",
        };
        match words[..] {
            ["./play", name, ref keys @ .., "&"] => background.push(lab.listen(party, name, keys)),
            ["./play", name, ref keys @ ..] => seen += &lab.run(party, name, keys),
            ["wait"] => seen.extend(background.drain(..).map(Sipp::finish)),
            _ => {}
        }
    }
    assert_has(&seen, "ben got a message");
    assert_has(&seen, &format!("{EVE} joined"));
    assert_has(&seen, "ben joined sip:fire-7@b.example");
    lab.shut_down();
}

#[test]
fn a_scenario_fails_on_a_wrong_expectation() {
    let lab = Lab::start(MCDATA, &[NO_PARTNER]);
    lab.register(&["ann", "ben"]);
    let mut ben = lab.listen("ben", "take-message", &["caller=sip:dan@a.example"]);
    lab.run("ann", "message-by-criteria", &[]);
    assert_eq!(ben.wait_for_exit().code(), Some(1));
    assert_has(&ben.stderr(), r#"sender:"sip:ann@a.example" and wanted:"sip:dan@a.example""#);

    let mut ben = lab.listen("ben", "take-emergency-call", &[]);
    lab.run("ann", "call-by-criteria", &[]);
    assert_eq!(ben.wait_for_exit().code(), Some(1));
    assert_has(&ben.stderr(), "Failed regexp match");
}

fn scenarios() -> BTreeSet<String> {
    let files = fs::read_dir(workspace("sip-profiles/sipp")).unwrap();
    let names = files.map(|file| file.unwrap().file_name().into_string().unwrap());
    names.filter_map(|name| Some(name.strip_suffix(".xml")?.into())).collect()
}
