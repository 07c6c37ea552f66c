//! Lists, locations, rosters, aliases and settings, as literal text.

use std::time::Duration;

use muster_bodies::{ConferenceStatus::*, Service::*, *};

use crate::{id, markup};

fn list(content: &str) -> Result<ResourceList, BodyError> {
    let namespace = "urn:ietf:params:xml:ns:resource-lists";
    let body = format!("<resource-lists xmlns='{namespace}'>{content}</resource-lists>");
    ResourceList::parse(body.as_bytes())
}

#[test]
fn nested_lists_are_flattened_and_references_skipped() {
    let list = list(
        r#"<list name="a" xmlns:cp="urn:ietf:params:xml:ns:copycontrol">
          <display-name>Crew</display-name>
          <entry cp:uri="sip:no@a.example" uri=" sip:a&amp;b@a.example " cp:copyControl="to"/>
          <list><list><entry uri="sip:bo@b.example"><display-name>Bo</display-name>
            <functional-alias xmlns="urn:3gpp:ns:mcpttResLists:1.0">sip:m@b.example</functional-alias>
          </entry></list></list>
          <external anchor="https://lists.example/a"/><entry-ref ref="users/a"/>
        </list><list><entry uri="sip:bo@b.example"/></list>"#,
    );
    let mut expected: ResourceList =
        ["sip:a&b@a.example", "sip:bo@b.example", "sip:bo@b.example"].map(id).into_iter().collect();
    expected.entries[1].alias = Some(id("sip:m@b.example"));
    assert_eq!(list, Ok(expected));
}

#[test]
fn the_method_is_no_part_of_the_identity() {
    for (uri, user, method) in [
        ("sip:bo@b.example;method=INVITE", "sip:bo@b.example", Some(ListMethod::Invite)),
        ("sip:bo@b.example;user=phone;Method=bye;x", "sip:bo@b.example", Some(ListMethod::Bye)),
        ("tel:+1;method=BYE;ext=2", "tel:+1;ext=2", Some(ListMethod::Bye)),
        ("sip:bo;method=BYE@b.example", "sip:bo;method=BYE@b.example", None),
    ] {
        let entries = list(&format!("<list><entry uri='{uri}'/></list>")).unwrap().entries;
        assert_eq!(entries, [Entry { id: id(user), method, alias: None }]);
    }
    let entry = Entry { id: id("sip:bo@b.example"), method: Some(ListMethod::Bye), alias: None };
    let body = ResourceList { entries: vec![entry] }.write(Mcptt);
    assert!(markup(&body).contains(r#"<list><entry uri="sip:bo@b.example;method=BYE"/></list>"#));
}

#[test]
fn a_bad_entry_is_named() {
    for (attribute, error) in [
        ("uri='sip:bo'", "list entry 'sip:bo': an identity has the form"),
        ("uri='tel:1;method=REFER'", "list entry 'tel:1;method=REFER' is not for method INVITE"),
        ("", "the uri of a list entry is missing"),
    ] {
        let text = list(&format!("<list><entry {attribute}/></list>")).unwrap_err().to_string();
        assert!(text.starts_with(error), "{text}");
    }
}

fn location(content: &str) -> Result<LocationInfo, BodyError> {
    let namespace = "urn:3gpp:ns:mcpttLocationInfo:1.0";
    let body = format!("<location-info xmlns='{namespace}'>{content}</location-info>");
    LocationInfo::parse(Mcptt, body.as_bytes())
}

#[test]
fn a_report_is_written_longitude_first() {
    let point = Some(Point { latitude: -33.45, longitude: -70.66 });
    let report = Some(LocationReport { point, user: Some(id("tel:1")), ..Default::default() });
    assert_eq!(
        markup(&LocationInfo { report, ..Default::default() }.write(Mcdata)),
        concat!(
            r#"<location-info xmlns="urn:3gpp:ns:mcdataLocationInfo:1.0">"#,
            r#"<Report ReportType="NonEmergency"><mcdata-reporting-uri>tel:1"#,
            "</mcdata-reporting-uri><CurrentLocation><CurrentCoordinate>",
            r#"<longitude type="Normal"><threebytes>13484221</threebytes></longitude>"#,
            r#"<latitude type="Normal"><threebytes>11506373</threebytes></latitude>"#,
            "</CurrentCoordinate></CurrentLocation></Report></location-info>",
        )
    );
}

#[test]
fn a_report_gives_the_serving_cell_and_not_its_neighbours() {
    let report = |more: &str| {
        let content = format!(
            "<Report ReportID='7' ReportType='Emergency'><TriggerId>t</TriggerId><CurrentLocation>
              {more}
              <CurrentServingEcgi><Ecgi>lte</Ecgi></CurrentServingEcgi>
              <NeighbouringEcgi><Ecgi>other</Ecgi></NeighbouringEcgi>
              <CurrentCoordinate>
                <latitude>4194304</latitude><longitude><threebytes>12582912</threebytes></longitude>
                <anyExt><altitude><twobytes>12</twobytes></altitude></anyExt>
              </CurrentCoordinate></CurrentLocation></Report>"
        );
        location(&content).unwrap().report.unwrap()
    };
    let expected = LocationReport {
        point: Some(Point { latitude: 45.0, longitude: -90.0 }),
        cell: Some("lte".into()),
        emergency: true,
        report_id: Some("7".into()),
        user: None,
    };
    assert_eq!(report(""), expected);
    let nr = "<CurrentServingNcgi><anyExt><Ncgi>nr</Ncgi></anyExt></CurrentServingNcgi>";
    assert_eq!(report(&format!("<anyExt>{nr}</anyExt>")).cell.unwrap(), "nr");
}

#[test]
fn a_coordinate_that_is_no_place_is_refused() {
    for (coordinate, error) in [
        ("<latitude>16777216</latitude>", "latitude '16777216' is not a TS 23.032 value"),
        ("<longitude>9.98</longitude>", "longitude '9.98' is not a TS 23.032 value"),
        ("<latitude>1</latitude>", "longitude is missing"),
        ("<latitude type='Encrypted'/>", "the XML content is encrypted"),
    ] {
        let place = format!("<CurrentCoordinate>{coordinate}</CurrentCoordinate>");
        let report = format!("<Report><CurrentLocation>{place}</CurrentLocation></Report>");
        let text = location(&report).unwrap_err().to_string();
        assert!(text.starts_with(error), "{text}");
    }
}

#[test]
fn a_configuration_is_read_without_its_emergency_variants() {
    let info = location(
        "<Request RequestId='r1' refresh='true'/><Configuration ConfigScope='Update'>
          <NonEmergencyLocationInformation>
            <minimumIntervalLength>10</minimumIntervalLength></NonEmergencyLocationInformation>
          <EmergencyLocationInformation>
            <minimumIntervalLength>1</minimumIntervalLength></EmergencyLocationInformation>
          <TriggeringCriteria><PeriodicReport TriggerId='a'>60</PeriodicReport></TriggeringCriteria>
          <anyExt><EmergencyTriggeringCriteria>
            <TravelledDistance TriggerId='b'>5</TravelledDistance>
          </EmergencyTriggeringCriteria></anyExt></Configuration>",
    );
    let configuration = Some(LocationConfiguration {
        minimum_interval: Duration::from_secs(10),
        period: Some(Duration::from_secs(60)),
        distance: None,
    });
    let request = Some(LocationRequest { id: "r1".into(), target: None });
    assert_eq!(info, Ok(LocationInfo { report: None, request, configuration }));
}

fn roster(state: &str, content: &str) -> ConferenceInfo {
    let body = format!(
        "<conference-info xmlns='urn:ietf:params:xml:ns:conference-info' entity='sip:g@a.example'
          version='4' {state}>{content}</conference-info>"
    );
    ConferenceInfo::parse(Mcptt, body.as_bytes()).unwrap()
}

#[test]
fn a_partial_roster_marks_its_user_list_partial_too() {
    let users = vec![ConferenceUser { id: id("tel:1"), alias: None, status: Disconnected }];
    let change = ConferenceInfo { entity: id("sip:g@a.example"), version: 2, full: false, users };
    assert!(markup(&change.write(Mcptt)).ends_with(concat!(
        r#" entity="sip:g@a.example" state="partial" version="2"><users state="partial">"#,
        r#"<user entity="tel:1"><endpoint entity="tel:1"><status>disconnected</status></endpoint>"#,
        "</user></users></conference-info>",
    )));
}

#[test]
fn a_roster_is_whole_unless_it_and_its_user_list_are_partial() {
    assert!(roster("", "").full);
    assert!(roster("state='deleted'", "").full);
    assert!(roster("state='partial'", "<users/>").full);
    assert!(!roster("state='partial'", "<users state='partial'/>").full);
    assert!(!roster("state='partial'", "<conference-state/>").full);
}

#[test]
fn every_way_of_saying_who_is_in_is_understood() {
    let roster = roster(
        "state='partial'",
        "<users state='partial'>
          <user entity='tel:1' state='deleted'/>
          <user entity='tel:2' state='partial'><endpoint entity='x' state='deleted'/></user>
          <user entity='tel:3' state='partial'><display-text>Only renamed</display-text></user>
          <user entity='tel:4'><endpoint><status>on-hold</status></endpoint>
            <endpoint><status>disconnected</status></endpoint></user>
          <user entity='tel:5'><endpoint><status>alerting</status></endpoint></user>
          <user entity='tel:6'>
            <functional-alias xmlns='urn:3gpp:ns:mcpttConfInfo:1.0'>tel:66</functional-alias></user>
        </users>",
    );
    let users: Vec<_> = roster.users.iter().map(|user| (user.id.as_str(), user.status)).collect();
    let expected = [
        ("tel:1", Disconnected),
        ("tel:2", Disconnected),
        ("tel:4", Connected),
        ("tel:5", Disconnected),
        ("tel:6", Connected),
    ];
    assert_eq!(users, expected);
    assert_eq!(roster.users[4].alias, Some(id("tel:66")));
}

#[test]
fn aliases_are_gathered_from_every_tuple() {
    let body = br#"<p:presence xmlns:p="urn:ietf:params:xml:ns:pidf" entity="sip:bo@b.example"
        xmlns="urn:3gpp:ns:mcdataPresInfoFA:1.0">
      <p-id-fa>9</p-id-fa>
      <p:tuple id="urn:uuid:1"><p:status><take-over>1</take-over>
        <functionalAlias functionalAliasID="tel:1" status="take-over-possible" expires="x"/>
      </p:status></p:tuple>
      <p:tuple id="urn:uuid:2"><p:status><functionalAlias functionalAliasID="tel:2"/></p:status>
      </p:tuple></p:presence>"#;
    let expected = AliasDocument {
        user: id("sip:bo@b.example"),
        client_id: Some("urn:uuid:1".into()),
        request_id: Some("9".into()),
        take_over: true,
        aliases: vec![(id("tel:1"), Some(AliasStatus::TakeOverPossible)), (id("tel:2"), None)],
    };
    assert_eq!(AliasDocument::parse(Mcdata, body), Ok(expected));
}

#[test]
fn an_affiliation_is_told_from_a_wish_for_no_aliases() {
    let affiliation = br#"<presence xmlns="urn:ietf:params:xml:ns:pidf" entity="sip:bo@b.example">
      <tuple id="c"><status><affiliation xmlns="urn:3gpp:ns:mcpttPresInfo:1.0" group="tel:1"/>
      </status></tuple></presence>"#;
    assert!(!AliasDocument::is_one(Mcptt, affiliation));
    let none = AliasDocument::parse(Mcptt, affiliation).unwrap();
    assert_eq!(none.aliases, []);
    assert!(AliasDocument::is_one(Mcptt, &none.write(Mcptt)));
}

#[test]
fn the_answer_mode_is_found_among_other_settings() {
    let parse = |mode: &str| {
        let body = format!(
            "<poc-settings xmlns='urn:oma:params:xml:ns:poc:poc-settings'><entity id='c1'>
              <selected-user-profile-index xmlns='urn:3gpp:mcsSettings:1.0'>2</selected-user-profile-index>
              <isb-settings><incoming-session-barring active='false'/></isb-settings>
              <am-settings><answer-mode>{mode}</answer-mode></am-settings></entity></poc-settings>"
        );
        PocSettings::parse(body.as_bytes())
    };
    let (client_id, answer_mode) = (Some("c1".into()), Some(AnswerMode::Manual));
    assert_eq!(parse(" manual "), Ok(PocSettings { client_id, answer_mode }));
    let error = parse("never").unwrap_err().to_string();
    assert_eq!(error, "answer-mode 'never' is not automatic or manual");
}
