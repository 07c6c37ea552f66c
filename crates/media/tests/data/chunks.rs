//! Chunks, responses and reports.

use muster_media::msrp::Failure;

use crate::{frame::*, harness::*};

/// The bytes `first..=last` of a message, counted from 1.
fn part(id: &str, body: &[u8], first: usize, last: usize) -> Chunk {
    let flag = if last == body.len() { '$' } else { '+' };
    Chunk::new(id, &format!("{first}-{last}/{}", body.len()), MIXED, &body[first - 1..last], flag)
}

#[test]
fn a_message_is_answered_and_passed_on_wherever_its_bytes_are_split() {
    let mut lab = session(&["ann", "bo"]);
    let (ours, theirs) = (lab.uri("ann"), path("ann"));
    let bytes = lab.bytes_of("ann", &sds(1, b"\r\n-------tx01\r\n"));
    let ok =
        format!("MSRP tx01 200 OK\r\nTo-Path: {theirs}\r\nFrom-Path: {ours}\r\n-------tx01$\r\n");
    for at in 1..bytes.len() {
        lab.write("ann", &bytes[..at]);
        assert_eq!(lab.take("ann"), []);
        lab.write("ann", &bytes[at..]);
        assert_eq!(lab.take("ann"), Frame::all(ok.as_bytes()));
        assert_sds(&lab.take("bo"), &[(1, "ann", b"\r\n-------tx01\r\n")]);
    }
    lab.assert_nothing_is_left();
}

#[test]
fn what_is_passed_on_has_the_paths_of_its_own_leg_first_and_its_type_last() {
    let mut lab = session(&["ann"]);
    lab.join("bo", "a=path:msrp://192.0.2.50:2855/r;tcp msrp://192.0.2.11:9/bo;tcp\r\n");
    lab.bind("bo");
    lab.say("ann", &sds(1, b"hi"));
    let [frame] = lab.take("bo").try_into().unwrap();
    let names: Vec<_> = frame.headers.iter().map(|line| line.split_once(':').unwrap().0).collect();
    assert_eq!(names, ["To-Path", "From-Path", "Message-ID", "Byte-Range", "Content-Type"]);
    assert_eq!(frame.header("To-Path"), "msrp://192.0.2.50:2855/r;tcp msrp://192.0.2.11:9/bo;tcp");
    assert_eq!(frame.header("From-Path"), lab.uri("bo"));
}

#[test]
fn chunks_may_be_interleaved_out_of_order_and_overlapping() {
    let mut lab = session(&["ann", "bo"]);
    let (one, two) = (sds_body(1, b"first"), sds_body(2, b"second"));
    let spoilt = vec![b'x'; one.len()];
    for chunk in [
        part("msg1", &one, 100, one.len()),
        part("msg2", &two, 1, 60),
        part("msg1", &spoilt, 1, 40),
        part("msg2", &two, 50, two.len()),
        part("msg1", &one, 1, 120),
    ] {
        lab.say("ann", &chunk);
    }
    assert_sds(&lab.take("bo"), &[(2, "ann", b"second"), (1, "ann", b"first")]);
}

#[test]
fn a_chunk_is_as_long_as_its_bytes_whatever_its_range_says() {
    let (mut lab, body) = (session(&["ann", "bo"]), sds_body(1, b"hi"));
    lab.say("ann", &Chunk::new("msg1", "1-150/*", MIXED, &body[..30], '+'));
    lab.say("ann", &Chunk::new("msg1", "31-*/*", MIXED, &body[30..], '+'));
    assert_eq!(lab.take("bo"), []);
    let headers = format!("Message-ID: msg1\r\nByte-Range: {}-*/*\r\n", body.len() + 1);
    lab.say("ann", &Chunk { headers, body: None, flag: '$' });
    let headers = format!("Message-ID: msg2\r\nContent-Type: {MIXED}\r\n");
    lab.say("ann", &Chunk { headers, body: Some(body), flag: '$' });
    assert_sds(&lab.take("bo"), &[(1, "ann", b"hi"), (1, "ann", b"hi")]);
}

#[test]
fn an_aborted_message_reaches_nobody() {
    let (mut lab, body) = (session(&["ann", "bo"]), sds_body(1, b"hi"));
    lab.say("ann", &Chunk { flag: '#', ..part("msg1", &body, 1, 50) });
    lab.send("ann", &part("msg1", &body, 1, body.len()));
    lab.say("ann", &sds(2, b"next"));
    assert_sds(&lab.take("bo"), &[(2, "ann", b"next")]);
}

#[test]
fn failure_report_says_which_responses_are_sent() {
    let mut lab = session(&["ann", "bo"]);
    for (mode, on_success, on_failure) in [("yes", 1, 1), ("partial", 0, 1), ("no", 0, 0)] {
        let header = format!("Failure-Report: {mode}");
        assert_eq!(lab.send("ann", &sds(1, b"hi").with(&header)).len(), on_success);
        assert_eq!(
            lab.send("ann", &Chunk::whole("bad1", "a/b", b"x").with(&header)).len(),
            on_failure
        );
        assert_sds(&lab.take("bo"), &[(1, "ann", b"hi")]);
    }
}

#[test]
fn a_report_goes_all_the_way_back_and_a_response_one_hop() {
    let (mut lab, body) = (session(&["ann"]), sds_body(1, b"hi"));
    let (uri, from) = (lab.uri("ann"), format!("msrp://192.0.2.50/r;tcp {}", path("ann")));
    for (first, last) in [(1, 50), (51, body.len())] {
        let chunk = part("msg1", &body, first, last).with("Success-Report: yes");
        lab.write("ann", &chunk.write("tx01", &uri, &from));
    }
    let [_, ok, report] = lab.take("ann").try_into().unwrap();
    assert_eq!((&*ok.start, ok.header("To-Path")), ("200 OK", "msrp://192.0.2.50/r;tcp"));
    let (id, size) = (&report.transaction, body.len());
    assert_eq!(
        String::from_utf8_lossy(&report.bytes),
        format!(
            "MSRP {id} REPORT\r\nTo-Path: {from}\r\nFrom-Path: {uri}\r\nMessage-ID: msg1\r\n\
             Byte-Range: 1-{size}/{size}\r\nStatus: 000 200 OK\r\n-------{id}$\r\n"
        )
    );
}

#[test]
fn a_message_that_stops_halfway_is_given_up_with_a_report() {
    let (mut lab, body) = (session(&["ann", "bo"]), sds_body(1, b"hi"));
    lab.say("ann", &part("msg1", &body, 1, 50));
    lab.advance(29);
    assert_eq!(lab.take("ann"), []);
    lab.advance(1);
    let [report] = lab.take("ann").try_into().unwrap();
    assert_eq!(report.header("Status"), "000 408 the sender stopped sending");
    assert_eq!(
        lab.send("ann", &part("msg1", &body, 51, body.len())),
        ["408 the sender stopped sending"]
    );
    assert_eq!((lab.take("bo"), lab.events()), (vec![], vec![]));
}

#[test]
fn a_bad_request_is_refused_with_its_cause_and_the_session_goes_on() {
    let mut lab = session(&["ann", "bo"]);
    let raw = |headers: &str| Chunk { headers: headers.into(), body: Some(b"x".into()), flag: '$' };
    for (chunk, status) in [
        (Chunk::new("bad1", "0-1/1", MIXED, b"x", '$'), "400 Byte-Range is malformed"),
        (
            Chunk::new("bad2", "1-2/2", MIXED, b"abc", '$'),
            "413 there are more than the declared 2 bytes",
        ),
        (
            Chunk::new("bad3", "1-9/9", MIXED, b"abc", '$'),
            "400 the message ends before the declared 9 bytes",
        ),
        (
            Chunk::new("bad4", "18446744073709551615-*/*", MIXED, b"abc", '+'),
            "413 the message is larger than the limit of 4259840 bytes",
        ),
        (sds(5, b"x").with("no colon"), "400 a header line is malformed"),
        (sds(6, b"x").with("X: a\nb"), "400 a header line is malformed"),
        (raw("Content-Type: a/b\r\n"), "400 Message-ID is missing"),
        (raw("Message-ID: bad7\r\n"), "400 the body has no Content-Type"),
        (Chunk::whole("bad8", "text/plain", b"hi"), "415 the media type is not accepted"),
    ] {
        assert_eq!(lab.send("ann", &chunk), [status]);
    }
    let paths = format!("To-Path: {}\r\nFrom-Path: {}\r\n", lab.uri("ann"), path("ann"));
    for (method, statuses) in
        [("NICKNAME", &["501 the method is unknown"][..]), ("REPORT", &[]), ("200 OK", &[])]
    {
        lab.write("ann", format!("MSRP tx02 {method}\r\n{paths}-------tx02$\r\n").as_bytes());
        assert_eq!(lab.responses("ann"), statuses);
    }
    lab.say("ann", &sds(1, b"hi"));
    assert_sds(&lab.take("bo"), &[(1, "ann", b"hi")]);
}

#[test]
fn unfinished_messages_are_limited_in_number_and_in_size() {
    let busy = format!("413 {}", Failure::Busy);
    let start = |n: usize, range| Chunk::new(&format!("msg{n}"), range, MIXED, b"x", '+');
    for (setup, range, taken) in [
        (Setup::default(), "1-1/*", 16),
        (Setup::default(), "4000000-*/*", 2),
        (Setup::with(|settings| settings.memory = 3500), "1000-*/*", 3),
    ] {
        let mut lab = setup.session(&["ann"]);
        (0..taken).for_each(|n| lab.say("ann", &start(n, range)));
        assert_eq!(lab.send("ann", &start(98, range)), [&*busy]);
        lab.advance(30);
        lab.say("ann", &start(99, range));
    }
}

#[test]
fn a_message_may_come_at_the_lowest_rate_but_not_in_a_trickle() {
    let body = sds_body(1, &[b'x'; 20_000]);
    // Ten seconds at the default rate are 1,000 bytes.
    for (step, refused_at) in [(1000, None), (500, Some(12)), (1, Some(7))] {
        let mut lab = session(&["ann", "bo"]);
        let refusal = (0..20).find_map(|round| {
            let chunk = part("msg1", &body, round * step + 1, (round + 1) * step);
            let [answer] = lab.send("ann", &chunk).try_into().unwrap();
            lab.advance(10);
            answer.starts_with("408").then_some((round, answer))
        });
        let cause = "408 the sender is slower than the limit of 100 bytes a second";
        assert_eq!(refusal, refused_at.map(|round| (round, cause.into())), "{step}");
    }
}
