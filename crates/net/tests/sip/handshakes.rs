//! TLS below SIP: the files, the names in a certificate, and reloading.

use std::{fs, io, path::Path};

use muster_net::tls::{ClientAuth, Identity, Settings, Tls};
use muster_sip::PeerNames;
use tokio::net::TcpListener;

use super::{pki::*, *};

type Learnt = Result<Vec<String>, String>;

async fn pair() -> (TcpStream, TcpStream) {
    let listener = TcpListener::bind((V4, 0)).await.unwrap();
    let client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
    (client, listener.accept().await.unwrap().0)
}

/// What the client and the server learn of each other.
async fn shake(client: &Tls, host: &str, server: &Tls, auth: ClientAuth) -> (Learnt, Learnt) {
    let learnt = |result: &io::Result<(_, PeerNames)>| match result {
        Ok((_, names)) => Ok(names.iter().map(String::from).collect()),
        Err(error) => Err(error.to_string()),
    };
    let (near, far) = pair().await;
    let (near, far) = tokio::join!(client.connect(near, host), server.accept(far, auth));
    (learnt(&near), learnt(&far))
}

async fn reaches(client: &Tls, host: &str, server: &Tls) -> bool {
    shake(client, host, server, ClientAuth::Off).await.0.is_ok()
}

#[track_caller]
fn assert_fails(learnt: Learnt, cause: &str) {
    assert!(learnt.as_ref().is_err_and(|text| text.contains(cause)), "{learnt:?}");
}

#[tokio::test]
async fn a_server_is_known_by_its_sip_uris_or_else_its_dns_names_and_by_its_addresses() {
    let ca = Authority::new();
    for (names, host, known) in [
        (&["b.example"][..], "B.Example.", true),
        (&["sip:b.example"], "b.example", true),
        (&["sip:c.example", "127.0.0.1"], "127.0.0.1", true),
        (&["::1"], "[::1]", true),
        (&["sip:bob@c.example", "b.example"], "b.example", true),
        (&["sip:c.example", "b.example"], "b.example", false),
        (&["sip:bob@b.example"], "b.example", false),
        (&["https://b.example"], "b.example", false),
        (&["*.b.example"], "as.b.example", false),
        (&["b.example"], "as.b.example", false),
        (&["b.example"], "127.0.0.1", false),
        (&["127.0.0.1"], "b.example", false),
        (&[], "common.example", false),
    ] {
        let (learnt, _) = shake(&ca.believer(None), host, &ca.member(names), ClientAuth::Off).await;
        match known {
            true => assert!(learnt.is_ok(), "{names:?} {host} {learnt:?}"),
            false => assert_fails(learnt, "not valid for name"),
        }
    }
}

#[tokio::test]
async fn a_certificate_that_is_expired_or_of_another_authority_is_refused_either_way() {
    let (ca, other) = (Authority::new(), Authority::new());
    let good = ca.member(&["a.example"]);
    for (identity, cause) in [
        (ca.issue_expired(&["b.example"]), "expired"),
        (other.issue(&["b.example"]), "UnknownIssuer"),
    ] {
        let bad = ca.believer(Some(identity));
        assert_fails(shake(&good, "b.example", &bad, ClientAuth::Off).await.0, cause);
        assert_fails(shake(&bad, "a.example", &good, ClientAuth::Optional).await.1, cause);
    }
}

#[tokio::test]
async fn a_client_is_named_only_by_a_certificate_that_it_was_asked_for() {
    let ca = Authority::new();
    let (server, nameless) = (ca.member(&["a.example"]), ca.believer(None));
    let named = ca.member(&["B.example", "127.0.0.1", "127.0.0.9"]);
    let learnt = async |client, auth| shake(client, "a.example", &server, auth).await.1;
    for auth in [ClientAuth::Optional, ClientAuth::Required] {
        assert_eq!(learnt(&named, auth).await.unwrap(), ["b.example", "127.0.0.1"]);
    }
    assert_eq!(learnt(&named, ClientAuth::Off).await, Ok(vec![]));
    assert_eq!(learnt(&nameless, ClientAuth::Optional).await, Ok(vec![]));
    assert_fails(learnt(&nameless, ClientAuth::Required).await, "no certificates");
}

#[tokio::test]
async fn without_an_authority_nobody_is_believed() {
    let ca = Authority::new();
    let identity = Some(ca.issue(&["a.example"]));
    let alone = Tls::load(Settings { identity, ..Settings::default() }).unwrap();
    let peer = ca.member(&["b.example"]);
    assert_fails(shake(&alone, "b.example", &peer, ClientAuth::Off).await.0, "needs an authority");
    assert_eq!(shake(&peer, "a.example", &alone, ClientAuth::Optional).await.1, Ok(vec![]));
    assert_fails(shake(&peer, "a.example", &alone, ClientAuth::Required).await.1, "an authority");
}

#[tokio::test]
async fn a_silent_peer_runs_into_the_handshake_timeout() {
    let ca = Authority::new();
    let settings = ca.settings(Some(ca.issue(&["a.example"])));
    let tls = Tls::load(Settings { handshake_timeout: SHORT, ..settings }).unwrap();
    let ((near, _far), (_near, far)) = (pair().await, pair().await);
    for result in [tls.connect(near, "b.example").await, tls.accept(far, ClientAuth::Off).await] {
        assert_eq!(result.unwrap_err().kind(), io::ErrorKind::TimedOut);
    }
}

#[test]
fn a_file_that_cannot_be_used_is_named_with_its_fault() {
    let ca = Authority::new();
    let (good, other) = (ca.issue(&["a.example"]), ca.issue(&["a.example"]));
    let [missing, cut, junk] = ["missing", "cut", "junk"].map(|name| ca.folder.path().join(name));
    fs::write(&cut, &fs::read(&good.chain).unwrap()[..200]).unwrap();
    fs::write(&junk, "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n").unwrap();
    let check = |settings, file: &Path, cause: &str| {
        let error = Tls::load(settings).unwrap_err().to_string();
        let named = error.starts_with(&format!("cannot use {}: ", text(file)));
        assert!(named && error.contains(cause), "{error}");
    };
    for (file, cause) in [
        (&missing, "No such file"),
        (&other.key, "no certificate"),
        (&cut, "cut short"),
        (&junk, "cannot be read"),
    ] {
        check(ca.settings(Some(Identity { chain: file.clone(), ..good.clone() })), file, cause);
        check(Settings { authorities: vec![file.clone()], ..Settings::default() }, file, cause);
    }
    for (file, cause) in [(&other.key, "not the key of"), (&other.chain, "no unencrypted private")]
    {
        check(ca.settings(Some(Identity { key: file.clone(), ..good.clone() })), file, cause);
    }
}

#[tokio::test]
async fn a_reload_reaches_every_clone_and_a_bad_file_leaves_the_old_in_force() {
    let (ca, other) = (Authority::new(), Authority::new());
    let (identity, next) = (ca.issue(&["old.example"]), ca.issue(&["new.example"]));
    let (server, client) = (ca.believer(Some(identity.clone())), ca.believer(None));
    let clone = server.clone();
    assert!(!server.reload().unwrap());

    fs::copy(&next.chain, &identity.chain).unwrap();
    assert_eq!(server.reload().unwrap_err().path, identity.key);
    assert!(reaches(&client, "old.example", &clone).await);

    replace(&identity, &next);
    assert!(server.reload().unwrap());
    assert!(reaches(&client, "new.example", &clone).await);
    assert!(!reaches(&client, "old.example", &clone).await);

    fs::copy(other.file(), ca.file()).unwrap();
    assert!(client.reload().unwrap());
    assert!(!reaches(&client, "new.example", &clone).await);
}

#[tokio::test]
async fn changed_files_are_noticed() {
    let ca = Authority::new();
    let identity = ca.issue(&["old.example"]);
    let (server, client) = (ca.believer(Some(identity.clone())), ca.believer(None));
    tokio::spawn(server.clone().watch(SHORT));
    for name in ["new.example", "newer.example"] {
        replace(&identity, &ca.issue(&[name]));
        soon(async { while !reaches(&client, name, &server).await {} }).await;
    }
}
