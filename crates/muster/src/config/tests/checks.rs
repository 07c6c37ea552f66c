//! Each check has its message, and points at the culprit.

use super::{file_with, parse};

/// Lines of a file, the text that is underlined, and a part of the message.
#[rustfmt::skip]
const ROWS: &[(&str, &str, &str)] = &[
    ("system.domain = 'sip:a.example'", "'sip:a.example'", "expected a domain such as"),
    ("system.psi.mcptt_pf = 'tel:+49'", "'tel:+49'", "expected a sip: URI"),
    ("system.name = 'a'", "name", "unknown key `name`, expected `domain` or `psi`"),
    ("sipp.listen = []", "sipp", "unknown key `sipp`"),

    ("trace.memory = 32", "32", "trace.memory is in bytes, and at least 65536"),
    ("hep.collector = '0.0.0.0:9060'", "'0.0.0.0:9060'", "the address and port of one host"),

    ("sip.listen = []", "[]", "at least one listener is needed"),
    ("sip.listen = ['127.0.0.1:5060']", "'127.0.0.1:5060'", "expected a transport, address and port"),
    ("sip.listen = ['udp:127.0.0.1']", "'udp:127.0.0.1'", "expected a transport, address and port"),
    ("sip.listen = ['udp:127.0.0.1:5', 'tls:[::1]:6']", "['udp:127.0.0.1:5', 'tls:[::1]:6']", "a tls: listener needs tls.certificate"),
    ("sip.listen = ['udp:0.0.0.0:5060']", "'udp:0.0.0.0:5060'", "name one address and port"),
    ("sip.listen = ['udp:127.0.0.1:0']", "'udp:127.0.0.1:0'", "name one address and port"),
    ("sip.listen = ['udp:[::1]:5', 'UDP:[::1]:5']", "['udp:[::1]:5', 'UDP:[::1]:5']", "udp:[::1]:5 is listed twice"),
    ("sip.trusted = ['127.0.0.1/33']", "'127.0.0.1/33'", "expected an address or a network"),
    ("sip.core = 'sip:127.0.0.1'", "'sip:127.0.0.1'", "one of the server's own addresses"),
    ("sip.core = 'sip:[::1]:7'", "'sip:[::1]:7'", "no listener of this IP version"),
    ("sip.session_expires = 89", "89", "RFC 4028 allows no interval below 90 s"),

    ("limits.max_xml_depth = 129", "129", "expected at most 128 levels"),
    ("limits.emergency_reserve = 91", "91", "expected at most 90 percent"),

    ("tls.certificate = 'none.pem'", "'none.pem'", "cannot use none.pem: No such file"),
    ("tls.certificate = '$PKI/chain.pem'\ntls.key = 'Cargo.toml'", "'Cargo.toml'", "it holds no unencrypted private key"),
    ("tls.key = 'key.pem'", "'key.pem'", "tls.certificate is missing"),
    ("tls.authorities = ['$PKI/ca.pem', 'Cargo.toml']", "'Cargo.toml'", "it holds no certificate"),
    ("tls.client_certificates = 'required'", "'required'", "tls.authorities, which is missing"),
    ("tls.name = 'a.example:5061'", "'a.example:5061'", "expected a host name"),
    ("tls.client_certificates = 'off'\npartner.tls_name = 'b'", "'b'", "no partner can prove a name"),
    ("tls.certificate = '$PKI/both.pem'\nsip.listen = ['tls:127.0.0.1:5061']\npartner.route = 'sips:b'", "'sips:b'", "tls.authorities, which is missing"),
    ("dns.name_servers = ['ns.example']", "'ns.example'", "expected an address such as"),
    ("msrp.require_tls = true", "true", "MSRP over TLS needs tls.certificate"),
    ("dns.name_servers = []", "[]", "name one at least"),
    ("dns.hosts_file = 'none'", "'none'", "cannot use none: No such file"),

    ("media.address = 'localhost'", "'localhost'", "invalid IP address"),
    ("media.address = '0.0.0.0'", "'0.0.0.0'", "clients need one address"),
    ("media.advertise = '::1'", "'::1'", "clients need one address"),
    ("media.ports = [20000]", "[20000]", "expected [first, last]"),
    ("media.ports = [20001, 20003]", "[20001, 20003]", "the range has no room for a call"),
    ("media.codecs = []", "[]", "at least one codec is needed"),
    ("admin.listen = '8080'", "'8080'", "invalid socket address"),
    ("store.url = 'postgres:///muster'", "'postgres://********", "expected a host"),
    ("store.url = 'postgres://db/m?sslmode=require'", "'postgres://*********************", "needs sslrootcert"),
    ("store.url = 'postgres://db/m?colour=red'", "'postgres://****************", "unknown option `colour`"),
    ("short_data.rule = [{ kinds = ['video'], only = 'a=b' }]", "'video'", "expected one of normal"),
    ("short_data.rule = [{ kinds = ['text'], only = 'near=5' }]", "'near=5'", "near needs an initiator"),
    ("store.url = 'muster.db'", "'muster.db'", "expected \"sqlite:FILE\", \"sqlite::memory:\" or \"postgres://"),
    ("auth.mode = 'token'", "'token'", "without auth.jwks and auth.issuer"),
    ("auth.mode = 'token'\nauth.issuer = 'i'\nauth.jwks = 'http://idms.example/k'", "'http://idms.example/k'", "http is for loopback alone"),
    ("auth.mode = 'token'\nauth.issuer = 'i'\nauth.jwks = 'no-such.json'", "'no-such.json'", "cannot read it"),
    ("auth.mode = 'token'\nauth.issuer = 'i'\nauth.jwks = 'Cargo.toml'", "'Cargo.toml'", "it is no JSON object"),
    ("auth.algorithms = ['HS256']", "'HS256'", "expected one of [RS256,"),
    ("auth.digest = []", "[]", "at least one algorithm is needed"),
    ("user.password = ''", "**", "expected a password in quotes"),
    ("mcptt.preconfigured_groups = ['keys']", "'keys'", "an identity starts with sip:"),
    ("priority.emergency = '15'", "'15'", "expected a namespace and a level"),
    ("location.leave_margin = -1", "-1", "the leave margin is 0 or more metres"),

    ("release.hang_time = 0", "0", "expected a time from \"1ms\" to \"1year\""),
    ("release.hang_time = -5", "-5", "expected a time from"),
    ("release.hang_time = '2years'", "'2years'", "expected a time from"),
    ("release.hang_time = '30'", "'30'", "expected a time from"),
    ("release.hang_time = 1.5", "1.5", "expected a time from"),

    ("auth.mode = 'ASSERTED'", "'ASSERTED'", "unknown word `ASSERTED`; did you mean `asserted`?"),
    ("auth.mode = 'open'", "'open'", "unknown word `open`, expected `asserted` or `token`"),
    ("auth.mode = true", "true", "expected a word in quotes"),
    ("sip.trusted = '127.0.0.1'", "'127.0.0.1'", "expected a list"),
    ("system.psi = 'x'", "'x'", "expected a table"),
    ("user.attributes = 'medic'", "'medic'", "expected a table"),
    ("system.domain = ['a']", "['a']", "invalid type: list, expected a string"),
    ("sip.trusted = { a = 1 }", "{ a = 1 }", "invalid type: table, expected a list"),
    ("location.leave_margin = '12.5'", "'12.5'", "string \"12.5\", expected a number"),
    ("alias.max_holders = '1'", "'1'", "string \"1\", expected a whole number from 1"),
    ("media.speech_buffer = -1", "-1", "expected a whole number from 0"),
    ("floor.queue_depth = 256", "256", "expected a whole number from 0 to 255"),
    ("floor.max_talkers = 0", "0", "expected a whole number from 1 to 255"),
    ("media.ports = [2, 70000]", "70000", "expected a whole number from 1 to 65535"),
    ("location.report_distance = 0", "0", "expected a whole number from 1 to 4294967295"),

    ("user.id =\nuser.impu = 'tel:+49'", "[[user]]", "missing key `id`"),
    ("user.id = 'ann'", "'ann'", "an identity starts with sip:"),
    ("user.id = 'sip:ann@mc.b.example'", "'sip:ann@mc.b.example'", "the partner b.example serves this ID"),
    ("user.id = 'sip:mcptt-pf@a.example'", "'sip:mcptt-pf@a.example'", "this identity is one of the server's own"),
    ("user.impu = 'sip:a.example'", "'sip:a.example'", "expected sip:user@domain or tel:number"),
    ("user.attributes = { rank = 3 }", "3", "expected a string or a list of strings"),
    ("user.attributes = { area = 'port' }", "'sip:ann@a.example'", "attribute \"area\""),
    ("user.grant = ['root']", "'root'", "unknown right \"root\"; the rights are initiate,"),

    ("area.name = ''", "''", "a value is missing"),
    ("area.circle =", "'port'", "an area needs either a polygon or a circle"),
    ("area.polygon = []", "'port'", "an area needs either a polygon or a circle"),
    ("area.circle = [53.5, 10]", "[53.5, 10]", "expected [latitude, longitude, metres]"),
    ("area.circle = [91, 10, 5]", "[91, 10, 5]", "latitude 91.0 is not between -90 and 90"),
    ("area.circle =\narea.polygon = [[53,5, 9,9]]", "[53,5, 9,9]", "with a decimal point in each"),
    ("area.circle =\narea.polygon = [[1, 2], [2, 3]]", "[[1, 2], [2, 3]]", "at least 3 different points"),
    ("labels.medics = 'role=medic,'", "'role=medic,'", "term 2 (): a name is missing"),
    ("labels.'a+b' = 'role=medic'", "'a+b'", "'+' is not allowed in a name"),
    ("labels.A = 'x=1'\nlabels.a = 'x=2'", "a", "is defined twice"),
    ("labels.a = 'b'\nlabels.b = 'a'", "a", "a label is defined by itself: a -> b -> a"),

    ("partner.route =", "[[partner]]", "missing key `route`"),
    ("partner.domain = 'A.example'", "'A.example'", "this system or another partner has that domain"),
    ("partner.route = 'sips:127.0.0.2'", "'sips:127.0.0.2'", "sip.listen has no listener of this IP version and transport"),
    ("partner.route = 'tel:+49'", "'tel:+49'", "expected a sip: or sips: URI"),
    ("partner.route = 'sip:127.0.0.2;transport=ws'", "'sip:127.0.0.2;transport=ws'", "the transport must be udp, tcp or tls"),
    ("partner.route = 'sip:[::1]'", "'sip:[::1]'", "sip.listen has no listener of this IP version"),
    ("partner.route = 'sip:127.0.0.1'", "'sip:127.0.0.1'", "this is one of the server's own addresses"),
    ("partner.services = ['mcvideo']", "'mcvideo'", "expected `mcptt` or `mcdata`"),
    ("partner.expose = 'near=500'", "'near=500'", "near needs an initiator"),
    ("partner.grant = { zoe = [] }", "zoe", "an identity starts with sip:"),
    ("partner.grant = { 'sip:z@clubb.example' = [] }", "'sip:z@clubb.example'", "this is no user of b.example"),
];

#[test]
fn each_check_has_its_message_and_underlines_the_culprit() {
    for (lines, culprit, message) in ROWS {
        assert_refused(&file_with(lines), culprit, message);
    }
}

#[test]
fn the_second_of_two_entries_is_the_duplicate() {
    for (entry, culprit, message) in [
        ("[[user]]\nid = 'sip:ann@A.example'", "'sip:ann@A.example'", "is defined twice"),
        (
            "[[user]]\nid = 'sip:b@a.example'\nimpu = 'sip:ann@a.example'",
            "'sip:b@a.example'",
            "already belongs to sip:ann@a.example",
        ),
        ("[[alias]]\nid = 'sip:chief@A.example'", "'sip:chief@A.example'", "is defined twice"),
        ("[[area]]\nname = 'PORT'\ncircle = [1, 2, 3]", "'PORT'", "is defined twice"),
        (
            "[[partner]]\ndomain = 'B.example'\nroute = 'sip:127.0.0.3'",
            "'B.example'",
            "another partner",
        ),
    ] {
        assert_refused(&(file_with("") + entry), culprit, message);
    }
}

#[test]
fn no_error_repeats_a_password() {
    for line in [
        "[[user]]\npassword = 4711",
        "[[user]]\npassword = x4711",
        "[hep]\npassword = 4711",
        "[[user]]\npassword = '4711",
        "[[user]]\npassword '4711'",
        "[[user]]\npassword = ['4711']",
        "[[user]]\nPasword = '4711'",
        "[[user]]\npassword = '4711'\n'password' = '4711'",
        "user = [{ id = 'ann', password = '4711' }]",
    ] {
        let error = parse(line).unwrap_err().to_string();
        assert!(error.contains("****") && !error.contains("4711"), "{error}");
    }
}

#[test]
fn only_the_domain_is_needed() {
    assert_eq!(parse("system.domain = 'a.example'").unwrap().directory.users().len(), 0);
    let error = parse("").unwrap_err().to_string();
    assert_eq!(error, "test.toml: system.domain is missing; every other key has a default");
}

#[track_caller]
fn assert_refused(text: &str, culprit: &str, message: &str) {
    let Err(error) = parse(text).map_err(|error| error.to_string()) else {
        panic!("accepted:\n{text}");
    };
    let [head, line, carets] = error.lines().collect::<Vec<_>>()[..] else {
        panic!("no place in: {error}");
    };
    let underlined = line.chars().zip(carets.chars()).filter(|(_, mark)| *mark == '^');
    assert_eq!(underlined.map(|(c, _)| c).collect::<String>(), culprit, "{error}");
    assert!(head.contains(message), "{message:?} is not in: {error}");
}
