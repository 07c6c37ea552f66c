//! mcptt-info and mcdata-info, as literal text.

use muster_bodies::{AccessToken, Info, Kind, Service, Service::*};

use crate::{id, markup, mcdata, mcptt};

fn parse(service: Service, body: &str) -> Info {
    Info::parse(service, body.as_bytes()).unwrap()
}

#[test]
fn each_kind_has_its_name_and_place() {
    let wrapped = |name: &str, kind: &str| {
        let value = format!("<mcpttString>{kind}</mcpttString>");
        (Mcptt, mcptt(&format!(r#"<anyExt><{name} type="Normal">{value}</{name}></anyExt>"#)))
    };
    let data = |kind: &str| (Mcdata, mcdata(&format!("<request-type>{kind}</request-type>")));
    let alias = "<request-type>functional-alias-status-determination</request-type>";
    let response = "<response-type>get-userlist-adhoc-group-data-comn-response</response-type>";
    use Kind::*;
    for (kind, (service, body)) in [
        (AdhocCall, (Mcptt, mcptt("<session-type>adhoc</session-type>"))),
        (Other("chat".into()), (Mcptt, mcptt("<session-type>chat</session-type>"))),
        (GetUserlist, wrapped("req-type", "get-userlist-adhoc-group-call-request")),
        (Userlist, wrapped("resp-type", "get-userlist-adhoc-group-call-response")),
        (AddParticipants, wrapped("req-type", "adhoc-group-call-add-participants-request")),
        (RemoveParticipants, wrapped("req-type", "adhoc-group-call-remove-participants-request")),
        (ReleaseNotification, wrapped("req-type", "adhoc-group-call-release-notification-request")),
        (AliasStatus, (Mcptt, mcptt(&format!("<anyExt>{alias}</anyExt>")))),
        (Sds, data("ad-hoc-group-sds")),
        (Determination, data("ad-hoc-group-determination")),
        (SdsSession, data("adhoc-group-sds-session")),
        (FdSession, data("adhoc-group-fd-session")),
        (GetUserlist, data("get-userlist-adhoc-group-data-comn-request")),
        (Userlist, (Mcdata, mcdata(&format!("<anyExt>{response}</anyExt>")))),
        (AddParticipants, data("adhoc-group-data-comn-add-participants-request")),
        (RemoveParticipants, data("adhoc-group-data-comn-remove-participants-request")),
        (ReleaseNotification, data("adhoc-group-data-comn-release-notification-request")),
        (AliasStatus, (Mcdata, mcdata(alias))),
        (Other("adhoc".into()), data("adhoc")),
    ] {
        let info = Info { kind: Some(kind), ..Info::default() };
        assert_eq!(markup(&info.write(service)), body);
        assert_eq!(parse(service, &body), info);
    }
}

#[test]
fn the_most_specific_kind_counts_in_any_order_and_element() {
    let call = "<session-type>adhoc</session-type>";
    let unknown = "<req-type>new</req-type>";
    let add = "<resp-type>adhoc-group-call-add-participants-request</resp-type>";
    let ask = "<req-type>get-userlist-adhoc-group-call-request</req-type>";
    let answer = "<resp-type>get-userlist-adhoc-group-call-response</resp-type>";
    for (one, other, kind) in [
        (call, unknown, Kind::AdhocCall),
        (call, add, Kind::AddParticipants),
        (ask, answer, Kind::Userlist),
        (call, "<req-type/>", Kind::AdhocCall),
    ] {
        for params in [[one, other], [other, one]] {
            assert_eq!(parse(Mcptt, &mcptt(&params.concat())).kind.as_ref(), Some(&kind));
        }
    }
}

#[test]
fn the_services_write_the_same_facts_in_their_own_places() {
    let info = Info {
        criteria: Some("role=medic".into()),
        emergency: Some(false),
        imminent_peril: Some(true),
        broadcast: true,
        non_acknowledged: vec![id("tel:1")],
        ..Info::default()
    };
    assert_eq!(
        markup(&info.write(Mcptt)),
        mcptt(concat!(
            r#"<imminentperil-ind type="Normal"><mcpttBoolean>true</mcpttBoolean>"#,
            "</imminentperil-ind><broadcast-ind>true</broadcast-ind><anyExt>",
            "<call-participants-criterias>role=medic</call-participants-criterias>",
            "<adhoc-emergency-ind>false</adhoc-emergency-ind>",
            r#"<non-acknowledged-user type="Normal"><mcpttURI>tel:1</mcpttURI>"#,
            "</non-acknowledged-user></anyExt>",
        ))
    );
    assert_eq!(
        markup(&info.write(Mcdata)),
        mcdata(concat!(
            "<anyExt><comn-participants-criteria>role=medic</comn-participants-criteria>",
            "<adhoc-emergency-ind>false</adhoc-emergency-ind>",
            "<imminentperil-ind>true</imminentperil-ind>",
            r#"<broadcast-ind xmlns="urn:muster:ext:1.0">true</broadcast-ind>"#,
            r#"<non-acknowledged xmlns="urn:muster:ext:1.0"><user>tel:1</user>"#,
            "</non-acknowledged></anyExt>",
        ))
    );
}

#[test]
fn any_order_wrapper_place_and_spelling_is_read() {
    let body = r#"<mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0" xmlns:m="urn:muster:ext:1.0">
      <anyExt>
        <preconfigured-group>sip:keys@a.example</preconfigured-group>
        <m:required><m:user> sip:bo@b.example </m:user><m:user/></m:required>
      </anyExt>
      <mcdata-Params>
        <anyExt>
          <emergency-ind>1</emergency-ind>
          <end-to-end-security> <mcdataBoolean> true </mcdataBoolean> </end-to-end-security>
          <user-requested-priority>+007</user-requested-priority>
        </anyExt>
        <required><mcdataBoolean>true</mcdataBoolean></required>
        <alert-ind>0</alert-ind>
        <comn-participants-criteria>zone=7</comn-participants-criteria>
        <mcdata-calling-group-id>sip:g@A.example</mcdata-calling-group-id>
        <mcdata-calling-user-id>
          <mcdataString>sip:ann@a.example</mcdataString>
        </mcdata-calling-user-id>
      </mcdata-Params></mcdatainfo>"#;
    let expected = Info {
        preconfigured_group_id: Some(id("sip:keys@a.example")),
        required: vec![id("sip:bo@b.example")],
        emergency: Some(true),
        end_to_end_security: true,
        requested_priority: Some(7),
        alert: Some(false),
        criteria: Some("zone=7".into()),
        calling_group_id: Some(id("sip:g@a.example")),
        calling_user_id: Some(id("sip:ann@a.example")),
        ..Info::default()
    };
    assert_eq!(parse(Mcdata, body), expected);
}

#[test]
fn the_adhoc_emergency_indicator_overrides_the_ordinary_one() {
    let adhoc = "<adhoc-emergency-ind>true</adhoc-emergency-ind>";
    let ordinary = "<emergency-ind>false</emergency-ind>";
    for params in [[adhoc, ordinary], [ordinary, adhoc]] {
        assert_eq!(parse(Mcptt, &mcptt(&params.concat())).emergency, Some(true));
    }
}

#[test]
fn an_empty_element_is_absent_unless_it_holds_the_criteria() {
    let body = mcptt(
        "<mcptt-access-token/><session-type> </session-type><alert-ind></alert-ind>
        <mcptt-calling-user-id><mcpttURI/></mcptt-calling-user-id><call-participants-criterias/>",
    );
    assert_eq!(parse(Mcptt, &body), Info { criteria: Some(String::new()), ..Info::default() });
}

#[test]
fn only_the_request_uri_may_be_no_identity() {
    let body = mcptt("<mcptt-request-uri>my group</mcptt-request-uri>");
    assert_eq!(parse(Mcptt, &body), Info::default());
    let body = mcptt("<mcptt-calling-user-id>ann</mcptt-calling-user-id>");
    assert_eq!(
        Info::parse(Mcptt, body.as_bytes()).unwrap_err().to_string(),
        "mcptt-calling-user-id 'ann': an identity starts with sip:, sips: or tel:"
    );
}

#[test]
fn debug_output_hides_the_token() {
    let info = parse(Mcptt, &mcptt("<mcptt-access-token>secret</mcptt-access-token>"));
    assert_eq!(info.access_token.as_ref().map(AccessToken::as_str), Some("secret"));
    assert!(!format!("{info:?} {:?}", info.template(Mcptt)).contains("secret"));
}
