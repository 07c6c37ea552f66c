//! The rules that all XML bodies share, shown on mcptt-info.

use muster_bodies::{BodyError, Info, MAX_DEPTH, Service::*};

use crate::{id, markup, mcptt};

fn parse(body: impl AsRef<[u8]>) -> Result<Info, BodyError> {
    Info::parse(Mcptt, body.as_ref())
}

fn criteria(content: &str) -> String {
    mcptt(&format!(
        "<anyExt><call-participants-criterias>{content}</call-participants-criterias></anyExt>"
    ))
}

#[test]
fn what_surrounds_the_root_element_does_not_matter() {
    for before in [
        "\u{feff}",
        "\r\n",
        "\u{feff}<?xml version='1.0' encoding='utf-8' standalone='yes'?>\n",
        "\r\n\u{feff}<?xml version=\"1.0\"?><!-- é --><?style x?> ",
    ] {
        let body = format!("{before}{}\r\n<!-- end -->\r\n", criteria("a"));
        assert_eq!(parse(body).unwrap().criteria.unwrap(), "a");
    }
}

#[test]
fn text_may_come_in_pieces() {
    for (content, text) in [
        ("\n  a=b, c \t", "a=b, c"),
        ("a<!-- no -->b", "ab"),
        (" <![CDATA[<a>&amp;]]>b ", "<a>&amp;b"),
        ("&#97;&#x1F692; &lt;&gt;&amp;&apos;&quot;", "a🚒 <>&'\""),
        ("a\r\nb&#13;c", "a\nb\rc"),
        ("a<x:note xmlns:x='urn:x'>no</x:note>b", "ab"),
    ] {
        assert_eq!(parse(criteria(content)).unwrap().criteria.unwrap(), text);
    }
}

#[test]
fn the_namespace_decides_and_not_the_prefix() {
    let body = r#"<p:mcpttinfo xmlns:p='urn:3gpp:ns:mcpttInfo&#58;1.0' xmlns="urn:other">
      <p:mcptt-Params>
        <alert-ind>true</alert-ind>
        <p:broadcast-ind xmlns:p="urn:other">true</p:broadcast-ind>
        <unbound:emergency-ind>true</unbound:emergency-ind>
        <wrapper><p:imminentperil-ind>true</p:imminentperil-ind></wrapper>
        <p:unknown><p:adhoc-alert-ind>true</p:adhoc-alert-ind></p:unknown>
        <empty xmlns:p="urn:other"/>
        <mcptt-client-id xmlns="urn:3gpp:ns:mcpttInfo:1.0">c1</mcptt-client-id >
        <p:mcptt-request-uri
           type = 'Normal' ><p:mcpttURI>sip:bo@b.example</p:mcpttURI></p:mcptt-request-uri>
      </p:mcptt-Params></p:mcpttinfo>"#;
    let (client_id, request_uri) = (Some("c1".into()), Some(id("sip:bo@b.example")));
    assert_eq!(parse(body), Ok(Info { client_id, request_uri, ..Info::default() }));
}

#[test]
fn another_kind_of_document_is_refused() {
    for body in ["", "<mcpttinfo/>", r#"<x xmlns="urn:3gpp:ns:mcpttInfo:1.0"/>"#] {
        assert_eq!(
            parse(body).unwrap_err().to_string(),
            "the root element is not mcpttinfo in namespace urn:3gpp:ns:mcpttInfo:1.0"
        );
    }
    assert!(matches!(Info::parse(Mcdata, mcptt("").as_bytes()), Err(BodyError::Root { .. })));
}

#[test]
fn malformed_xml_is_refused_even_where_it_is_skipped() {
    for body in [
        mcptt("<a></b>"),
        mcptt("<a b=c/>"),
        mcptt("<a b='&c;'/>"),
        mcptt("<a>&</a>"),
        mcptt("") + "text",
        mcptt("") + "</a>",
        mcptt("").repeat(2),
        criteria("&#0;"),
        criteria("a&#27;b"),
        criteria("a\u{1}b"),
    ] {
        assert!(matches!(parse(&body), Err(BodyError::Malformed(_))), "{body}");
    }
    assert_eq!(parse(b"\xff\xfe<\0a\0/\0>\0"), Err(BodyError::NotUtf8));
}

#[test]
fn dtds_and_entities_are_refused() {
    let declared = format!("<!DOCTYPE mcpttinfo [<!ENTITY e 'x'>]>{}", criteria("&e;"));
    assert_eq!(parse(declared), Err(BodyError::Dtd));
    assert_eq!(parse(criteria("&nbsp;")), Err(BodyError::Entity("nbsp".into())));
    assert_eq!(parse(mcptt("<skipped>&e;</skipped>")), Err(BodyError::Entity("e".into())));
}

#[test]
fn depth_and_namespaces_are_limited() {
    let nested = |depth: usize| {
        parse(mcptt(&("<anyExt>".repeat(depth - 2) + &"</anyExt>".repeat(depth - 2))))
    };
    assert_eq!(nested(MAX_DEPTH), Ok(Info::default()));
    assert!(matches!(nested(MAX_DEPTH + 1), Err(BodyError::Limit { limit: MAX_DEPTH, .. })));

    let at_once: String = (0..100).map(|n| format!(" xmlns:p{n}='urn:x'")).collect();
    assert!(matches!(parse(mcptt(&format!("<a{at_once}/>"))), Err(BodyError::Limit { .. })));
    assert_eq!(parse(mcptt(&"<a xmlns='urn:x'/>".repeat(100))), Ok(Info::default()));
}

#[test]
fn encrypted_content_has_its_own_error() {
    let data = r#"<EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#"/>"#;
    for body in [
        mcptt(r#"<mcptt-request-uri type="Encrypted"/>"#),
        mcptt(&format!("<mcptt-access-token>{data}</mcptt-access-token>")),
        data.to_owned(),
    ] {
        assert_eq!(parse(body), Err(BodyError::Encrypted));
    }
    let only_declared = mcptt(r#"<a xmlns:xenc="http://www.w3.org/2001/04/xmlenc#"/>"#);
    assert_eq!(parse(only_declared), Ok(Info::default()));
}

#[test]
fn text_stays_text_and_forbidden_characters_never_get_out() {
    let info = Info { criteria: Some("</a>&\"\r\n--b\0\u{b}\u{fffe}é".into()), ..Info::default() };
    assert_eq!(
        markup(&info.write(Mcptt)),
        criteria("&lt;/a&gt;&amp;&quot;&#13;&#10;--b\u{fffd}\u{fffd}\u{fffd}é")
    );
}

#[test]
fn an_error_repeats_only_a_line_of_what_was_sent() {
    let body = mcptt(&format!("<alert-ind>a\nb{}</alert-ind>", "c".repeat(1000)));
    assert_eq!(
        parse(body).unwrap_err().to_string(),
        format!("alert-ind 'a?b{}...' is not true or false", "c".repeat(97))
    );
}
