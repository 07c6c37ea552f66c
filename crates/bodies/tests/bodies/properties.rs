//! Seeded properties: what is written reads back, and no input causes a panic.

use bytes::Bytes;
use muster_bodies::*;
use proptest::{collection::vec, option::of, prelude::*, sample::Index, sample::select};

use crate::arbitrary::*;

fn service() -> impl Strategy<Value = Service> {
    select(Service::ALL.to_vec())
}

fn service_and_info() -> impl Strategy<Value = (Service, Info)> {
    service().prop_flat_map(|service| (Just(service), info(service)))
}

fn any_body() -> impl Strategy<Value = Bytes> {
    prop_oneof![
        service_and_info().prop_map(|(service, info)| info.write(service)),
        (service(), list()).prop_map(|(service, list)| list.write(service)),
        (service(), location()).prop_map(|(service, location)| location.write(service)),
        (service(), roster()).prop_map(|(service, roster)| roster.write(service)),
        (service(), aliases()).prop_map(|(service, aliases)| aliases.write(service)),
        settings().prop_map(|settings| settings.write()),
        data_message().prop_map(|message| message.write().unwrap()),
    ]
}

/// Gives the bytes to every parser, and returns the errors.
fn parse_as_everything(body: &Bytes) -> Vec<Option<BodyError>> {
    let mut errors = vec![
        ResourceList::parse(body).err(),
        PocSettings::parse(body).err(),
        DataMessage::parse(body).err(),
    ];
    for service in Service::ALL {
        errors.extend([
            Info::parse(service, body).err(),
            LocationInfo::parse(service, body).err(),
            ConferenceInfo::parse(service, body).err(),
            AliasDocument::parse(service, body).err(),
        ]);
    }
    errors
}

fn assert_errors_are_short_lines(body: &Bytes) {
    for text in parse_as_everything(body).iter().flatten().map(BodyError::to_string) {
        assert!(text.len() < 300 && !text.contains(char::is_control), "{text:?}");
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn info_reads_back((service, info) in service_and_info()) {
        prop_assert_eq!(Info::parse(service, &info.write(service)), Ok(info));
    }

    #[test]
    fn a_template_appends_the_same_bytes_as_a_whole_body(
        (service, info) in service_and_info(),
        recipient in identity::<McId>(),
        alias in of(identity::<Alias>()),
    ) {
        let mut out = b"before".to_vec();
        info.template(service).write(&mut out, &recipient, alias.as_ref());
        let whole = Info { request_uri: Some(recipient), called_functional_alias: alias, ..info };
        prop_assert_eq!(out, [b"before", &*whole.write(service)].concat());
    }

    #[test]
    fn a_list_reads_back(service in service(), list in list()) {
        prop_assert_eq!(ResourceList::parse(&list.write(service)), Ok(list));
    }

    #[test]
    fn a_location_reads_back(service in service(), location in location()) {
        prop_assert_eq!(LocationInfo::parse(service, &location.write(service)), Ok(location));
    }

    #[test]
    fn a_roster_reads_back(service in service(), roster in roster()) {
        prop_assert_eq!(ConferenceInfo::parse(service, &roster.write(service)), Ok(roster));
    }

    #[test]
    fn aliases_read_back(service in service(), aliases in aliases()) {
        prop_assert_eq!(AliasDocument::parse(service, &aliases.write(service)), Ok(aliases));
    }

    #[test]
    fn settings_read_back(settings in settings()) {
        prop_assert_eq!(PocSettings::parse(&settings.write()), Ok(settings));
    }

    #[test]
    fn a_binary_message_reads_back(message in data_message()) {
        prop_assert_eq!(DataMessage::parse(&message.write().unwrap()), Ok(message));
    }

    #[test]
    fn any_text_gives_a_body_that_can_be_read(criteria in vec(any::<char>(), 0..20)) {
        let info = Info { criteria: Some(criteria.into_iter().collect()), ..Info::default() };
        prop_assert!(Info::parse(Service::Mcptt, &info.write(Service::Mcptt)).is_ok());
    }

    #[test]
    fn xml_that_is_cut_short_is_refused(body in any_body(), length in any::<Index>()) {
        prop_assume!(body.starts_with(b"<"));
        let cut = body.slice(..length.index(body.len()));
        prop_assert!(parse_as_everything(&cut).iter().all(Option::is_some));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, ..config() })]

    #[test]
    fn arbitrary_bytes_cause_no_panic(body in vec(any::<u8>(), 0..100)) {
        assert_errors_are_short_lines(&body.into());
    }

    #[test]
    fn a_damaged_body_causes_no_panic(
        body in any_body(),
        damage in vec((any::<Index>(), 0..3usize, prop_oneof![
            vec(any::<u8>(), 0..3),
            select(vec![
                "<", ">", "/", "</", "/>", "\"", "=", ":", ";", "&", "&#", "<!", "<!--", "<?", "é",
                "<![CDATA[", "<!DOCTYPE a [", "\n", "\u{feff}", "<a>", " xmlns=''",
            ]).prop_map(Vec::from),
        ]), 1..4),
    ) {
        let mut body = body.to_vec();
        for (at, removed, inserted) in damage {
            let at = at.index(body.len() + 1);
            body.splice(at..body.len().min(at + removed), inserted);
        }
        assert_errors_are_short_lines(&body.into());
    }
}
