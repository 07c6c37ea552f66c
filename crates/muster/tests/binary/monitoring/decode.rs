//! `muster decode`.

use std::fs;

use serde_json::Value;
use tempfile::NamedTempFile;

use super::{filter, text};
use crate::{assert_has, muster};

const INFO: &str = "<mcdatainfo xmlns=\"urn:3gpp:ns:mcdataInfo:1.0\"><mcdata-Params>\
    <request-type>ad-hoc-group-sds</request-type>\r\n\
    <anyExt><comn-participants-criteria>org=a &amp; b</comn-participants-criteria></anyExt>\
    </mcdata-Params></mcdatainfo>";
const SIGNALLING: &[u8] = b"\x01\x00\x6a\x00\x00\x00\
    \x11\x11\x11\x11\x11\x11\x41\x11\x81\x11\x11\x11\x11\x11\x11\x11the-message-id-1\
    \x22\x07\x83\x51\x00\x11sip:ann@a.example";
const PAYLOAD: &[u8] = b"\x03\x02\x78\x00\x08\x01Tor\x1b\xe2\x9c\x93\x78\x00\x03\x02\x00\xff";

const EXPLAINED: &str = r#"MCData information (application/vnd.3gpp.mcdata-info+xml, 225 bytes)
  Request   short data (ad-hoc-group-sds)
  Criteria  org=a & b

    <mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0">
      <mcdata-Params>
        <request-type>ad-hoc-group-sds</request-type>
        <anyExt>
          <comn-participants-criteria>org=a &amp; b</comn-participants-criteria>
        </anyExt>
      </mcdata-Params>
    </mcdatainfo>

SDS SIGNALLING PAYLOAD (application/vnd.3gpp.mcdata-signalling, 61 bytes)
  Time                 2026-05-10T03:48:16Z
  Conversation ID      11111111-1111-4111-8111-111111111111
  Message ID           7468652d-6d65-7373-6167-652d69642d31
  Application ID       7
  Disposition request  delivery and read
  Sender               sip:ann@a.example

DATA PAYLOAD (application/vnd.3gpp.mcdata-payload, 19 bytes)
  Payload 1  text, 7 bytes: Tor\u{1b}✓
  Payload 2  binary, 2 bytes: 00 ff
"#;

fn body() -> Vec<u8> {
    let parts = [("info+xml", INFO.as_bytes()), ("signalling", SIGNALLING), ("payload", PAYLOAD)];
    let parts = parts.map(|(name, body)| {
        let head = format!("--b\r\nContent-Type: application/vnd.3gpp.mcdata-{name}\r\n\r\n");
        [head.as_bytes(), body, b"\r\n"].concat()
    });
    [&parts.concat()[..], b"--b--\r\n"].concat()
}

fn message() -> Vec<u8> {
    let head = format!(
        "MESSAGE sip:pf@a SIP/2.0\r\nVia: SIP/2.0/UDP a;branch=z9hG4bK1\r\nFrom: <sip:a@b>;tag=1\r\n\
         To: <sip:pf@a>\r\nCall-ID: 7\r\nCSeq: 1 MESSAGE\r\n\
         Content-Type: multipart/mixed;boundary=b\r\nContent-Length: {}\r\n\r\n",
        body().len()
    );
    [head.into(), body()].concat()
}

#[track_caller]
fn decode(input: &[u8], status: i32) -> String {
    let output = filter(muster().arg("decode"), input);
    let said = text(&[output.stdout, output.stderr].concat());
    assert_eq!(output.status.code(), Some(status), "{said}");
    said
}

fn hex(octets: &[u8], form: fn(&u8) -> String) -> String {
    octets.iter().map(form).collect()
}

#[test]
fn a_message_is_explained_from_a_file_and_as_json() {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, message()).unwrap();
    let run = |more: &[&str]| muster().arg("decode").arg(file.path()).args(more).output().unwrap();
    let said = text(&run(&[]).stdout);
    assert!(said.starts_with("MESSAGE (short data)\n    MESSAGE sip:pf@a SIP/2.0\n"), "{said}");
    assert_eq!(said.split_once("\n\n").unwrap().1, EXPLAINED);
    let json: Value = serde_json::from_slice(&run(&["--json"]).stdout).unwrap();
    assert_eq!(json["parts"][2]["fields"][0]["value"], "text, 7 bytes: Tor\x1b✓");
}

#[test]
fn however_a_message_was_saved_it_reads_the_same() {
    let (message, expected) = (message(), decode(&message(), 0));
    let dump = |line: fn(usize, &[u8]) -> String| {
        (0..).step_by(16).zip(message.chunks(16)).map(|(at, row)| line(at, row)).collect::<String>()
    };
    let stream = hex(&message, |it| format!("{it:02X}"));
    for saved in [
        [b"\xef\xbb\xbf\r\n", &message[..], b"\n"].concat(),
        format!("\u{feff}{stream}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        hex(&message, |it| format!("0x{it:02x}, ")).into(),
        // As by Wireshark, hexdump -C and xxd.
        dump(|at, row| format!("{at:04x}   {:48}  abcd\n", hex(row, |it| format!("{it:02x} "))))
            .into(),
        dump(|at, row| format!("{at:08x}  {:49} |ab|\n", hex(row, |it| format!("{it:02x} "))))
            .into(),
        dump(|at, row| format!("{at:08x}: {:39}  abcd\n", hex(row, |it| format!("{it:02x}"))))
            .into(),
    ] {
        assert_eq!(decode(&saved, 0), expected, "{}", text(&saved));
    }
    let with_lf: Vec<u8> = message.iter().copied().filter(|&byte| byte != b'\r').collect();
    assert_eq!(decode(with_lf.trim_ascii_end(), 0), expected.replace("225 bytes", "224 bytes"));
}

#[test]
fn a_body_on_its_own_is_recognised() {
    let in_hex = hex(SIGNALLING, |it| format!("{it:02x}:"));
    let parts = [INFO.as_bytes(), in_hex.as_bytes(), PAYLOAD].map(|body| decode(body, 0));
    assert_eq!(parts.join("\n"), EXPLAINED);
    assert_eq!(decode(&body(), 0), EXPLAINED);
    let report = [b"\x05\x04", &SIGNALLING[1..38]].concat();
    assert_has(&decode(&report, 0), "Disposition      delivered and read");
    assert_has(&decode(b"43 ff 00", 0), "Encrypted      yes");
}

#[test]
fn what_cannot_be_read_is_named_and_the_rest_is_shown() {
    let message = message();
    let cut = decode(&message[..message.len() - 40], 1);
    assert_has(&cut, &format!("Content-Length is {} but the body has", body().len()));
    assert_has(&cut, "Call-ID: 7");
    assert_has(&decode(&message[..26], 1), "Error: the Via header is missing");
    assert_has(&decode(&SIGNALLING[..20], 1), "Error: the MCData message is cut short");
    assert_has(&decode(&INFO.as_bytes()[..70], 1), "Error: malformed XML");
    assert_has(&decode(b"Control room", 1), "standard input is no SIP message");
    assert_has(&decode(b"\n", 1), "standard input is empty");
    let output = muster().args(["decode", "/no/such.sip"]).output().unwrap();
    assert_has(&text(&output.stderr), "cannot read /no/such.sip");
}
