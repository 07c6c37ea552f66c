//! Service authorisation by PUBLISH, where tokens are demanded.

use muster_bodies::Service::{self, Mcdata, Mcptt};
use muster_tests::{A, Peer, Scene, World, id};

use super::{
    direct::{self, ask_as},
    issuer::{Key, claims},
    outsider,
    tokens::{AUTH, KEY, publish},
};
use crate::{
    application_server::third_party,
    literal::*,
    publishing::{accepted, authorising, following},
};

fn start(scene: Scene) -> World {
    let mut world = scene.config(A, AUTH).servers();
    publish(&mut world, &[KEY.public()]);
    world
}

fn services(world: &mut World) -> Vec<Service> {
    world.engine(A, |engine, _| {
        let clients = engine.directory().user(&id("ben")).unwrap().bindings();
        Service::ALL
            .into_iter()
            .filter(|&it| clients.iter().any(|client| client.serves(it)))
            .collect()
    })
}

#[test]
fn a_publish_authorises_and_logs_off_one_service_with_the_users_own_token() {
    let (mut world, mut core) = (start(Scene::default()), Peer::client(3, "ben"));
    accepted(&mut world, &mut core, |it| third_party(it, "ben"));
    let behind = |form, core: &mut Peer, token: &str| {
        authorising(form, core, "urn:uuid:1", token).without("Contact")
    };
    for (request, cause) in [
        (behind(CALL, &mut core, "t"), "no signed JWT"),
        (behind(CALL, &mut core, &KEY.token(&claims("ann"))), "another user"),
        (behind(CALL, &mut core, "t").without(&CALL.info_type()), "no access token"),
    ] {
        assert_refused(&core.ask(&mut world, &request), 403, Some(101), cause);
    }
    assert_eq!(services(&mut world), []);

    let token = KEY.token(&claims("ben"));
    let voice = accepted(&mut world, &mut core, |it| behind(CALL, it, &token));
    accepted(&mut world, &mut core, |it| third_party(it, "ben"));
    assert_eq!(services(&mut world), [Mcptt]);

    // A key that is not known yet is fetched while the request waits.
    let data = behind(SDS, &mut core, &Key(2).token(&claims("ben")));
    core.send(&mut world, &data);
    publish(&mut world, &[Key(2).public()]);
    let data = core.outcome(&mut world, &data).unwrap();
    assert_eq!(services(&mut world), [Mcptt, Mcdata]);
    accepted(&mut world, &mut core, |it| following(CALL, it, &voice, 0));
    assert_eq!(services(&mut world), [Mcdata]);
    accepted(&mut world, &mut core, |it| following(SDS, it, &data, 0));
    accepted(&mut world, &mut core, |it| third_party(it, "ben"));
    assert_eq!(services(&mut world), []);
}

#[test]
fn a_direct_client_publishes_with_its_password_and_is_reached_without_the_core() {
    let mut world = start(direct::scene().config(A, "core = 'sip:127.0.1.3'"));
    let (mut ben, token) = (outsider(2, "ben"), KEY.token(&claims("ben")));
    let ok = ask_as(&mut world, &mut ben, "ben", |it| authorising(CALL, it, "urn:uuid:1", &token));
    assert_eq!((ok.status(), services(&mut world)), (200, vec![Mcptt]));
    assert_eq!(ben.accept(&mut world, "MESSAGE").get("Route"), None);
}
