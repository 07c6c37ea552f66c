//! tshark reads every kind of floor message that the server sends.

use std::{collections::BTreeSet, fs, process, time::Duration};

use muster_media::*;

use crate::harness::*;

/// Each field under tshark's name for it.
fn fields(m: &FloorMessage) -> Vec<(&'static str, String)> {
    fn text(value: Option<impl ToString>) -> String {
        value.map(|value| value.to_string()).unwrap_or_default()
    }
    let cause = |kind| text(m.cause.filter(|_| m.kind == kind));
    let users: Vec<_> = m.user.iter().chain(&m.granted_users).map(|user| &**user).collect();
    vec![
        ("rtcp.ssrc.identifier", format!("{:#010x}", m.ssrc)),
        ("rtcp.app_data.mcptt.duration", text(m.duration)),
        ("rtcp.app_data.mcptt.priority", text(m.priority)),
        ("rtcp.app_data.mcptt.rej_cause.floor_deny", cause(FloorKind::Deny)),
        ("rtcp.app_data.mcptt.rej_cause.floor_revoke", cause(FloorKind::Revoke)),
        ("rtcp.app_data.mcptt.queue_pos_inf", text(m.queue.map(|queue| queue.position))),
        ("rtcp.app_data.mcptt.queue_pri_lev", text(m.queue.map(|queue| queue.priority))),
        ("rtcp.mcptt.granted_partys_id", text(m.granted_party.as_ref())),
        ("rtcp.app_data.mcptt.perm_to_req_floor", text(m.permission.map(u8::from))),
        ("rtcp.app_data.mcptt.user_id", users.join(",")),
        ("rtcp.app_data.mcptt.msg_seq_num", text(m.sequence)),
        ("rtcp.app_data.mcptt.source", text(m.source)),
        ("rtcp.app_data.mcptt.msg_type", text(m.acknowledged.map(subtype))),
        ("rtcp.app_data.mcptt.floor_ind", text(m.indicator.map(|indicator| indicator.0))),
        ("rtcp.app_data.mcptt.rtcp", text(m.talker_ssrc)),
        ("rtcp.mcptt.func_alias", text(m.alias.as_ref())),
        ("rtcp.app.subtype", (subtype(m.kind) + 16 * u8::from(m.ack_required)).to_string()),
        ("rtcp.length_check", "1".into()),
        ("_ws.malformed", String::new()),
        ("_ws.expert.message", String::new()),
    ]
}

fn subtype(kind: FloorKind) -> u8 {
    match kind {
        FloorKind::Granted => 1,
        FloorKind::Taken => 2,
        FloorKind::Deny => 3,
        FloorKind::Release => 4,
        FloorKind::Idle => 5,
        FloorKind::Revoke => 6,
        FloorKind::QueuePositionInfo => 9,
        FloorKind::Ack => 10,
        FloorKind::ReleaseMultiTalker => 15,
        _ => panic!("a server does not send {kind:?}"),
    }
}

/// A pcap file of raw IPv4 packets from UDP port 20002.
fn capture(datagrams: &[Vec<u8>]) -> Vec<u8> {
    let mut file = [0xa1b2_c3d4, 0x0002_0004, 0, 0, 65535, 101].map(u32::to_be_bytes).concat();
    for datagram in datagrams {
        let length = datagram.len() as u32;
        file.extend([0, 0, length + 28, length + 28].map(u32::to_be_bytes).concat());
        let ip = [0x4500_0000 + length + 28, 0, 0x4011_0000, 0xc633_6405, 0xc000_0201];
        file.extend(ip.map(u32::to_be_bytes).concat());
        file.extend([20002, 4002, length as u16 + 8, 0].map(u16::to_be_bytes).concat());
        file.extend(datagram);
    }
    file
}

/// Calls that between them draw every message and every cause. The names differ in length, so
/// that fields end with each amount of padding.
fn everything_a_server_says() -> Vec<Vec<u8>> {
    let names = ["ann", "bo", "cleo", "dylan"];
    let retry_after = Duration::from_secs(5);
    let mut call = Call::with(FloorSettings { queue_depth: 1, retry_after, ..Default::default() });
    call.join_with("ann", Offer { alias: Some("sip:chief@a.example"), ..call.offer(IMPLICIT) });
    call = call.of(&names[1..], QUEUEING);
    call.press_with("bo", 3);
    call.press("cleo");
    call.talk("cleo");
    call.signal("cleo", FloorKind::QueuePositionRequest, |_| {});
    call.press_with("dylan", 12);
    call.signal("ann", FloorKind::Release, |message| message.ack_required = true);
    call.press("ann");
    call.talk_for("dylan", 33);
    call.press("dylan");
    call.release("bo");
    call.press("cleo");
    ["ann", "bo", "dylan"].iter().for_each(|name| call.leave(name));
    call.release("cleo");
    call.press("cleo");

    let floor = FloorSettings { max_talkers: 4, acknowledged_grants: true, ..Default::default() };
    let mode = Mode { emergency: true, ..Mode::default() };
    let mut many =
        Call::open(Settings { floor, ..Settings::default() }, mode, None).of(&names, OLD);
    names.iter().for_each(|name| many.press(name));
    names.iter().for_each(|name| many.release(name));
    many.command(Command::SetMode { group: GROUP, mode: Mode { broadcast: true, ..mode } });
    many.press("ann");
    many.press("bo");

    let sent = call.history.into_iter().chain(many.history);
    sent.filter(|sent| sent.port == call.local.floor_port()).map(|sent| sent.payload).collect()
}

#[test]
fn tshark_finds_the_right_values_and_nothing_malformed() {
    let datagrams = everything_a_server_says();
    let messages: Vec<_> = datagrams.iter().map(|d| FloorMessage::parse(d).unwrap()).collect();
    let kinds: BTreeSet<_> =
        messages.iter().map(|m| (subtype(m.kind), m.cause.unwrap_or(0))).collect();
    let denials = [1, 3, 4, 5, 7].map(|cause| (3, cause));
    let revocations = [1, 2, 3, 4].map(|cause| (6, cause));
    let others = [1, 2, 5, 9, 10, 15].map(|subtype| (subtype, 0));
    assert_eq!(kinds, denials.into_iter().chain(revocations).chain(others).collect());

    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, capture(&datagrams)).unwrap();
    let output = process::Command::new("tshark")
        .args(["-n", "-d", "udp.port==20002,rtcp", "-T", "fields", "-r"])
        .arg(file.path())
        .args(fields(&messages[0]).iter().flat_map(|(name, _)| ["-e", name]))
        .output()
        .expect("tshark runs; scripts/test installs it");
    let text = String::from_utf8(output.stdout).unwrap();
    assert_eq!(text.lines().count(), messages.len(), "{}", String::from_utf8_lossy(&output.stderr));
    for (line, message) in text.lines().zip(&messages) {
        for (found, (name, expected)) in line.split('\t').zip(fields(message)) {
            assert_eq!(found, expected, "{name} of {message:?}");
        }
    }
}
