//! File distribution.

use std::{io::ErrorKind, time::Duration};

use muster_media::{msrp::Failure, *};

use crate::{frame::*, harness::*};

fn part(first: usize, bytes: &[u8], flag: char) -> Chunk {
    Chunk::new("file", &format!("{first}-*/*"), FILE, bytes, flag)
}

fn file(size: usize, names: &[&'static str]) -> Lab {
    Setup::default().file(size, names)
}

#[track_caller]
fn assert_file(frames: &[Frame], expected: &[u8]) {
    assert!(messages(frames) == [(FILE.into(), expected.into())], "another file arrived");
}

/// The sender and the receiver both learn of it, and what the receiver has is not a whole file.
#[track_caller]
fn assert_broken(mut lab: Lab, cause: Failure) {
    assert_eq!(lab.events(), [Event::Broken { group: GROUP, cause }]);
    let frames = lab.take("bo");
    assert_eq!(frames.last().map(|frame| frame.flag), Some('#'));
    assert!(frames.iter().all(|frame| frame.flag != '$'));
    lab.assert_nothing_is_left();
}

#[test]
fn any_content_arrives_as_it_was_sent() {
    let decoy =
        b"\r\n-------tx01\r\n-------tx0$\r\nMSRP tx02 SEND\r\n\r\n-------tx02$\r\n\r\n-------";
    for content in
        [&b""[..], b"\n", decoy, &noise(32 * 1024), &noise(32 * 1024 + 1), &noise(300_000)]
    {
        let mut lab = file(content.len(), &["ann", "bo"]);
        lab.say("ann", &Chunk::whole("file", FILE, content));
        assert_file(&lab.take("bo"), content);
        assert_eq!(lab.events(), [lab.delivered("bo")]);
        lab.assert_nothing_is_left();
    }
}

#[test]
fn a_file_that_holds_the_next_transaction_id_gets_another() {
    let send = |content: &[u8]| {
        let mut lab = file(content.len(), &["ann"]);
        lab.say("ann", &Chunk::whole("file", FILE, content));
        lab.enter("bo");
        lab.take("bo")
    };
    // The seed is the same, so the first run foretells the second.
    let content = format!("a\r\n-------{}$\r\nb", send(b"x")[0].transaction);
    assert_file(&send(content.as_bytes()), content.as_bytes());
}

#[test]
fn a_file_flows_on_while_it_arrives() {
    let (mut lab, content) = (file(100_000, &["ann", "bo"]), noise(100_000));
    let bytes = lab.bytes_of("ann", &Chunk::whole("file", FILE, &content));
    lab.write("ann", &bytes[..60_000]);
    assert!(lab.pipe("bo").frames.iter().map(|frame| frame.body.len()).sum::<usize>() > 59_000);
    lab.write("ann", &bytes[60_000..]);
    assert_file(&lab.take("bo"), &content);
}

#[test]
fn slow_and_late_receivers_get_all_of_it_after_the_sender_has_left() {
    let content = noise(300_000);
    let mut lab = file(content.len(), &["ann", "bo", "cy"]);
    lab.pipe("cy").is_stalled = true;
    lab.say("ann", &Chunk::whole("file", FILE, &content));
    lab.hang_up("ann");
    lab.leave("ann");
    assert_eq!(lab.events(), [lab.delivered("bo")]);
    assert_eq!(lab.disk.0.lock().unwrap().bytes_read, content.len(), "read for one who stalls");
    lab.hang_up("bo");
    lab.advance(29);
    lab.resume("cy");
    lab.advance(600);
    lab.enter("di");
    assert_eq!(lab.events(), [lab.delivered("cy"), lab.delivered("di")]);
    ["bo", "cy", "di"].into_iter().for_each(|name| assert_file(&lab.take(name), &content));
    lab.assert_nothing_is_left();
}

#[test]
fn a_receiver_may_take_any_time_while_it_answers_and_is_done_with_its_last_answer() {
    let content = noise(130 * 32 * 1024);
    let mut lab = file(content.len(), &["ann"]);
    lab.say("ann", &Chunk::whole("file", FILE, &content));
    lab.join("bo", "");
    lab.connect("bo");
    lab.pipe("bo").answer = None;
    lab.say("bo", &Chunk::empty());
    assert_eq!(lab.pipe("bo").frames.len(), 128);
    for index in 0..130 {
        lab.advance(29);
        assert_eq!(lab.events(), []);
        let ok = lab.pipe("bo").frames[index].response("200 OK");
        lab.write("bo", &ok);
    }
    assert_eq!(lab.events(), [lab.delivered("bo")]);
    assert_file(&lab.take("bo"), &content);
}

#[test]
fn one_receiver_s_failure_is_its_own() {
    let mut lab = file(6, &["ann", "bo", "cy", "di", "ed"]);
    lab.pipe("cy").answer = Some("413 No room");
    lab.pipe("di").is_stalled = true;
    lab.say("ann", &part(1, b"abc", '+'));
    assert_eq!(
        lab.events(),
        [lab.failed("cy", Failure::Refused { code: 413, comment: "No room".into() })]
    );
    let (id, uri) = (lab.take("ed")[0].header("Message-ID").to_owned(), lab.uri("ed"));
    let report = format!(
        "MSRP rep1 REPORT\r\nTo-Path: {uri}\r\nFrom-Path: {}\r\nMessage-ID: {id}\r\n\
         Byte-Range: 1-3/6\r\nStatus: 000 408 Relay gave up\r\n-------rep1$\r\n",
        path("ed")
    );
    lab.write("bo", report.as_bytes());
    assert_eq!(lab.events(), []);
    lab.write("ed", report.as_bytes());
    assert_eq!(
        lab.events(),
        [lab.failed("ed", Failure::Refused { code: 408, comment: "Relay gave up".into() })]
    );
    lab.say("ann", &part(4, b"def", '$'));
    lab.advance(30);
    assert_eq!(lab.events(), [lab.delivered("bo"), lab.failed("di", Failure::NoResponse)]);
    assert_file(&lab.take("bo"), b"abcdef");
    assert_eq!(lab.take("cy").iter().map(|frame| frame.flag).collect::<String>(), "+#");
}

#[test]
fn chunks_out_of_order_make_the_same_file_for_everyone() {
    let mut lab = file(9, &["ann", "bo"]);
    for chunk in
        [part(7, b"xhi", '$'), part(1, b"abc", '+'), part(7, b"g", '+'), part(2, b"XXdef", '+')]
    {
        lab.say("ann", &chunk);
    }
    lab.say("ann", &part(1, b"XXX", '+'));
    lab.enter("cy");
    ["bo", "cy"].into_iter().for_each(|name| assert_file(&lab.take(name), b"abcdefghi"));
}

#[test]
fn only_one_file_is_taken_and_only_from_the_initiator() {
    let mut lab = file(2, &["ann", "bo"]);
    assert_eq!(
        lab.send("bo", &part(1, b"no", '$')),
        ["403 only the initiator sends in this session"]
    );
    lab.say("ann", &Chunk::whole("note", SIGNALLING, b"\x02"));
    lab.say("ann", &part(1, b"o", '+'));
    assert_eq!(
        lab.send("ann", &Chunk::whole("more", FILE, b"xx")),
        ["403 the session is for one file"]
    );
    lab.say("ann", &part(2, b"k", '$'));
    assert_file(&lab.take("bo"), b"ok");
}

#[test]
fn a_file_may_have_no_declared_size_or_be_a_range() {
    for attributes in ["", "a=file-selector:size:900\r\na=file-range:895-*\r\n"] {
        let mut lab = Setup::default().start(MediaKind::File, attributes, &["ann", "bo"]);
        lab.say("ann", &part(1, b"abc", '+'));
        lab.say("ann", &part(4, b"def", '$'));
        assert_file(&lab.take("bo"), b"abcdef");
    }
}

#[test]
fn a_file_that_cannot_fit_is_refused_at_once() {
    let too_large = Refusal::FileTooLarge { size: 5 << 30, limit: 4 << 30 };
    for (size, reason) in
        [(5u64 << 30, too_large), (1 << 30, Refusal::Spool(ErrorKind::QuotaExceeded))]
    {
        let mut lab =
            Setup::default().open(MediaKind::File, &format!("a=file-selector:size:{size}\r\n"));
        assert_eq!(lab.events(), [Event::Refused { group: GROUP, reason }]);
    }
}

#[test]
fn a_file_of_another_size_than_declared_never_looks_whole() {
    for (rest, code, cause) in [
        (vec![part(4, b"def", '+'), part(7, b"g", '$')], 413, Failure::Overlong { declared: 6 }),
        (
            vec![Chunk::new("file", "4-6/7", FILE, b"def", '+')],
            413,
            Failure::Overlong { declared: 6 },
        ),
        (vec![part(4, b"de", '$')], 400, Failure::Short { declared: 6 }),
    ] {
        let mut lab = file(6, &["ann", "bo"]);
        lab.say("ann", &part(1, b"abc", '+'));
        let responses: Vec<_> = rest.iter().flat_map(|chunk| lab.send("ann", chunk)).collect();
        assert_eq!(responses.last(), Some(&format!("{code} {cause}")));
        assert!(lab.pipe("bo").frames.iter().map(|frame| frame.body.len()).sum::<usize>() < 6);
        assert_broken(lab, cause);
    }
}

#[test]
fn the_size_limit_holds_for_a_file_that_declares_none() {
    let setup = Setup::with(|settings| settings.max_file_size = 5);
    let mut lab = setup.start(MediaKind::File, "", &["ann", "bo"]);
    lab.say("ann", &part(1, b"abc", '+'));
    assert_eq!(
        lab.send("ann", &part(4, b"def", '$')),
        ["413 the message is larger than the limit of 5 bytes"]
    );
    assert_broken(lab, Failure::TooLarge { limit: 5 });
}

#[test]
fn a_disk_that_is_full_or_unreadable_is_named() {
    let mut lab = file(6, &["ann", "bo"]);
    lab.disk.0.lock().unwrap().room = 4;
    lab.say("ann", &part(1, b"abc", '+'));
    assert_eq!(lab.send("ann", &part(4, b"def", '$')), ["413 the disk is full"]);
    assert_broken(lab, Failure::Storage(ErrorKind::StorageFull));

    let mut lab = file(1, &["ann", "bo"]);
    lab.disk.0.lock().unwrap().is_readable = false;
    lab.say("ann", &part(1, b"a", '$'));
    assert_eq!(lab.events(), [lab.failed("bo", Failure::Storage(ErrorKind::PermissionDenied))]);
}

#[test]
fn a_sender_who_gives_up_in_any_way_breaks_the_transfer() {
    type Act = fn(&mut Lab);
    let ways: [(Act, u64, Failure); 4] = [
        (|lab| lab.say("ann", &part(4, b"", '#')), 0, Failure::Aborted),
        (|lab| lab.hang_up("ann"), 2, Failure::ConnectionLost),
        (|lab| lab.leave("ann"), 2, Failure::Ended),
        (|_| (), 30, Failure::Silence),
    ];
    for (give_up, seconds, cause) in ways {
        let mut lab = file(6, &["ann", "bo"]);
        lab.say("ann", &part(1, b"abc", '+'));
        give_up(&mut lab);
        lab.advance(seconds);
        assert_broken(lab, cause);
    }
}

#[test]
fn a_bye_may_overtake_the_last_bytes() {
    let mut lab = file(6, &["ann", "bo"]);
    lab.say("ann", &part(1, b"abc", '+'));
    lab.leave("ann");
    lab.advance(1);
    lab.say("ann", &part(4, b"def", '$'));
    lab.advance(60);
    assert_eq!(lab.events(), [lab.delivered("bo")]);
    assert!(lab.pipe("ann").is_closed);
}

#[test]
fn an_empty_file_is_whole_when_its_sender_leaves() {
    let mut lab = file(0, &["ann", "bo"]);
    lab.leave("ann");
    assert_file(&lab.take("bo"), b"");
}

#[test]
fn a_transfer_keeps_the_hang_time_from_running_out() {
    let hang_time = Some(Duration::from_secs(5));
    let mut lab = Setup { hang_time, ..Setup::default() }.file(10, &["ann", "bo"]);
    lab.pipe("bo").is_stalled = true;
    for first in 1..=10 {
        lab.advance(1);
        lab.say("ann", &part(first, b"x", if first == 10 { '$' } else { '+' }));
    }
    lab.advance(15);
    lab.resume("bo");
    assert_eq!(lab.events(), [lab.delivered("bo")]);
    lab.advance(5);
    assert_eq!(lab.events(), [Event::Inactive { group: GROUP }]);
}

#[test]
fn a_file_that_only_trickles_breaks_the_transfer() {
    let mut lab = file(100, &["ann", "bo"]);
    for first in 1..=4 {
        lab.say("ann", &part(first, b"x", '+'));
        assert_eq!(lab.events(), []);
        lab.advance(20);
    }
    let answers = lab.send("ann", &part(5, b"x", '+'));
    assert_eq!(answers, ["408 the sender is slower than the limit of 100 bytes a second"]);
    assert_broken(lab, Failure::Trickle { min_rate: 100 });
}
