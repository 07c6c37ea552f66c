//! A client in literal SIP, for what Muster's own client never does.

use muster_sip::{Request, Response};
use muster_tests::{Draft, Peer};

use super::stage::*;

pub(super) const SDP: &str = "application/sdp";

/// One user of each system who has no other client.
pub(super) const KIM: &str = "sip:kim@a.example";
pub(super) const LEE: &str = "sip:lee@b.example";

pub(super) fn with_phones() -> Scene {
    let user = |id| format!("[[user]]\nid = '{id}'");
    Scene::default().config(A, &user(KIM)).config(B, &user(LEE))
}

pub(super) fn register(stage: &mut Stage, user: &str) -> Peer {
    let mut phone = Peer::client(1, user);
    let register = phone.register();
    assert_eq!(phone.ask(stage, &register).status(), 200);
    phone
}

/// Ends the call that a phone was given `ok` for, and checks that nothing is left of it.
#[track_caller]
pub(super) fn hang_up(stage: &mut Stage, phone: &mut Peer, ok: &Response) {
    let bye = phone.within(ok, "BYE");
    assert_eq!(phone.ask(stage, &bye).status(), 200);
    stage.assert_nothing_is_left();
}

/// For each service, a phone of each system with its invitation to the group of ann and ben.
pub(super) fn invited() -> impl Iterator<Item = (Stage, Peer, Request)> {
    [KIM, LEE].into_iter().flat_map(|user| {
        both(with_phones()).map(move |mut stage| {
            let mut phone = register(&mut stage, user);
            stage.call("ann", &list(&["ben", user]));
            assert_eq!(stage.joiners(), ["ben"]);
            let invite = phone.expect(&mut stage, "INVITE");
            (stage, phone, invite)
        })
    })
}

/// Accepts an INVITE with these further headers.
pub(super) fn pick_up(
    stage: &mut Stage,
    phone: &mut Peer,
    invite: &Request,
    headers: &[(&str, &str)],
) {
    let ok = phone.response(invite, 200).part(SDP, sdp(stage, 6000, "active"));
    phone.send(stage, &with(ok, headers));
    assert!(phone.requests(stage, "ACK").iter().any(|ack| ack.cseq() == invite.cseq()));
}

pub(super) fn with(draft: Draft, headers: &[(&str, &str)]) -> Draft {
    headers.iter().fold(draft, |draft, (name, value)| draft.header(name, value))
}

/// An INVITE for ben and eve, with `ext` in the info body's `anyExt`.
pub(super) fn invitation(stage: &Stage, phone: &mut Peer, ext: &str) -> Draft {
    invitation_with(stage, phone, &format!("<anyExt>{ext}</anyExt>"))
}

/// The same with `params` after the kind of session.
pub(super) fn invitation_with(stage: &Stage, phone: &mut Peer, params: &str) -> Draft {
    let (service, tag) = stage.pick(("mcptt", "mcptt"), ("mcdata", "mcdata.sds"));
    let kind = stage.pick(
        "<session-type>adhoc</session-type>",
        "<request-type>adhoc-group-sds-session</request-type>",
    );
    let icsi = format!("urn%3Aurn-7%3A3gpp-service.ims.icsi.{tag}");
    let invite = phone
        .request("INVITE", format_args!("sip:{service}-pf@a.example"))
        .header("Accept-Contact", format_args!("*;+g.3gpp.{tag};require;explicit"))
        .header("Accept-Contact", format_args!("*;+g.3gpp.icsi-ref=\"{icsi}\";require;explicit"))
        .part(SDP, sdp(stage, 6000, "actpass"));
    with_list(with_info(stage, invite, &format!("{kind}{params}")), &["ben", "eve"])
}

/// A phone's media at `port`. `setup` is its role in opening an MSRP connection.
pub(super) fn sdp(stage: &Stage, port: u16, setup: &str) -> String {
    let voice = format!(
        "m=audio {port} RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\nm=application {} udp MCPTT\r\n",
        port + 2
    );
    let data = format!(
        "m=message {port} TCP/MSRP *\r\na=sendrecv\r\na=setup:{setup}\r\na=path:msrp://127.0.1.1:{port}/phone;tcp\r\n\
         a=accept-types:application/vnd.3gpp.mcdata-signalling application/vnd.3gpp.mcdata-payload\r\n"
    );
    let media = stage.pick(voice, data);
    format!("v=0\r\no=- 1 {port} IN IP4 127.0.1.1\r\ns=-\r\nc=IN IP4 127.0.1.1\r\nt=0 0\r\n{media}")
}

pub(super) fn with_info(stage: &Stage, draft: Draft, params: &str) -> Draft {
    let service = stage.pick("mcptt", "mcdata");
    let info = format!(
        "<{service}info xmlns=\"urn:3gpp:ns:{service}Info:1.0\">\
         <{service}-Params>{params}</{service}-Params></{service}info>"
    );
    draft.part(&format!("application/vnd.3gpp.{service}-info+xml"), info)
}

pub(super) fn with_list(draft: Draft, names: &[&str]) -> Draft {
    let entries: String = ids(names).iter().map(|id| format!("<entry uri=\"{id}\"/>")).collect();
    let list = format!(
        "<resource-lists xmlns=\"urn:ietf:params:xml:ns:resource-lists\">\
         <list>{entries}</list></resource-lists>"
    );
    draft.part("application/resource-lists+xml", list)
}
