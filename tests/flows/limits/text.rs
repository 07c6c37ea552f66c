//! Whatever a user or a peer writes stays text in every body, header and log line.

use std::{io::Write, process::Command};

use muster_tests::{B, Packet, address_of, logged};

use super::*;

/// As XML carries it: line ends, a C1 control, quotes and markup.
const IN_XML: &str = "x&#13;&#10;Forged: 1&#10;&#x9b;&quot;'&lt;forged/&gt;]]&gt;&amp;";
/// As a header carries it: a bare CR, and other controls.
const IN_HEADER: &str = "x\rForged: 1\x1b[2J\x07\x7f\u{9b}\\\"<forged/>&";

/// Has ann and the partner write it wherever a server repeats or logs what they say.
fn write_everywhere(world: &mut World) {
    let (mut ann, mut dan) = (ann(), crate::short_data::post::take_over(world, 2, "dan"));
    let mut partner = CALL.partner("pf", B, A);
    for form in BOTH {
        let psi = form.psi("pf", A);
        for request in [
            form.by_criteria(&mut ann, &format!("role={IN_XML}")),
            form.by_criteria(&mut ann, IN_XML),
            form.request(
                &mut ann,
                &psi,
                "",
                &tag("functional-alias-URI", &format!("sip:{IN_XML}@a")),
            ),
            form.request(&mut ann, &psi, "", "")
                .part(LIST, list(&["ben"]).replace("ben", &IN_XML.replace('\'', ""))),
            form.by_list(&mut ann, &["ben"]).header("Require", IN_HEADER),
            ann.request("SUBSCRIBE", &psi).header("Event", IN_HEADER),
            ann.request(form.method, &psi).part(IN_HEADER, "x"),
        ] {
            let request = request.set("Call-ID", format_args!("{}{IN_HEADER}", form.service));
            ann.send(world, &request);
        }
    }

    // Line ends may stand around a term, and markup in a value.
    let criteria = "role=officer|&lt;forged/&gt;&quot;'&amp;&#13;&#10;,&#10;area=harbour";
    let invite = CALL
        .by_criteria(&mut ann, criteria)
        .set("From", format_args!("\"{IN_HEADER}\" <sip:ann@a.example>;tag=peer"));
    ann.send(world, &invite);
    let question = partner.accept(world, "MESSAGE");
    assert!(part(&question, &CALL.info_type()).contains(criteria));
    let invitation = dan.expect(world, "INVITE");
    dan.send(world, &dan.response(&invitation, 200).part(SDP, sdp(&dan)));
    let reason = format!("SIP;cause=200;text=\"{IN_HEADER}\"");
    let bye = dan.within(&invitation, "BYE").header("Reason", reason);
    assert_eq!(dan.ask(world, &bye).status(), 200);

    // A refusal is logged, quoted to the initiator, and relayed to a partner.
    let warning = format!("399 dan \"{IN_HEADER}\"");
    let mut primary = CALL.partner("cf", B, A);
    primary.address.set_port(5062);
    let params = CALL.uri("request-uri", "sip:dan@a.example")
        + &CALL.uri("calling-group-id", "sip:g@b.example");
    let relayed = CALL.request(&mut primary, &CALL.psi("pf", A), &params, "");
    let relayed = relayed.set("Contact", format_args!("{};isfocus", primary.contact()));
    let own = CALL.by_list(&mut ann, &["dan"]);
    for (caller, request) in [(&mut ann, own), (&mut primary, relayed)] {
        caller.send(world, &request);
        let invitation = dan.expect(world, "INVITE");
        dan.send(world, &dan.response(&invitation, 486).header("Warning", &warning));
        let refusal = caller.outcome(world, &request).unwrap();
        assert!(refusal.all("Warning").any(|text| text.contains("Forged")), "{refusal:?}");
    }
}

#[test]
fn hostile_text_adds_no_header_element_or_log_line() {
    let mut world = scene("").without(B).start();
    let ((), lines) = logged(|| write_everywhere(&mut world));
    assert!(lines.iter().filter(|line| line.contains("Forged")).count() >= 14, "{lines:#?}");
    for line in lines {
        assert!(line.starts_with(" INFO ") || line.starts_with(" WARN "), "{line:?}");
        assert!(!line.contains(char::is_control), "{line:?}");
    }

    let mut bodies = Vec::new();
    for packet in world.take_record().iter().filter(|packet| packet.from == address_of(A)) {
        let message = Packet::sip(packet).unwrap();
        let head = &packet.bytes[..packet.bytes.len() - message.body().len()];
        for line in str::from_utf8(head).unwrap().split("\r\n") {
            // A dialog's own fields go back to their author as they came.
            let is_echo = ["Call-ID:", "From:"].iter().any(|name| line.starts_with(name))
                && packet.to == ann().address;
            assert!(!line.starts_with("Forged") && !line.contains(['\r', '\n']), "{line:?}");
            assert!(is_echo || !line.contains(|c: char| c.is_ascii_control()), "{line:?}");
        }
        let parts = message.parts().unwrap();
        let xml = parts.iter().filter(|part| part.media_type.ends_with("+xml"));
        bodies.extend(xml.map(|part| part.body.clone()));
    }
    assert!(bodies.len() >= 4);
    for body in bodies {
        let mut file = tempfile::NamedTempFile::new().unwrap();
        file.write_all(&body).unwrap();
        let forged = ["--nonet", "--xpath", "count(//*[local-name()='forged'])"];
        let verdict = Command::new("xmllint").args(forged).arg(file.path()).output().unwrap();
        assert_eq!(verdict.stdout.trim_ascii(), b"0", "{body:?}");
    }
}
