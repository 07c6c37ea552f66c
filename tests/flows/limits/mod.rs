//! Limits, overload, and users' text that must stay text.

mod overload;
mod reserve;
mod sizes;
mod text;

use muster_engine::Overload;
use muster_sip::Response;
use muster_tests::{A, Draft, Peer, Scene, World};

use crate::literal::*;

const NORMAL: &str = "";
const PERIL: &str = "<imminentperil-ind>true</imminentperil-ind>";
const EMERGENCY: &str = "<adhoc-emergency-ind>true</adhoc-emergency-ind>";

/// One system with these keys, in which ann may declare anything.
fn scene(keys: &str) -> Scene {
    let rights = "grant = ['emergency', 'imminent-peril', 'alert']";
    Scene::default().config(A, keys).user("ann", rights)
}

fn level(world: &mut World) -> Overload {
    world.engine(A, |engine, _| engine.overload())
}

/// A call or a message to one user, which repeats no earlier one.
fn fresh(form: Form, peer: &mut Peer, to: &str, indicator: &str) -> Draft {
    let request = form.request(peer, &form.psi("pf", A), "", indicator).part(LIST, list(&[to]));
    let message_id = format!("{:16.16}", request.get("Call-ID").unwrap());
    let signalling = [&HEADER[..22], message_id.as_bytes()].concat();
    form.pick(request.clone(), request.without(SIGNALLING).part(SIGNALLING, signalling))
}

/// The answer to such a request for ben.
fn attempt(world: &mut World, form: Form, peer: &mut Peer, indicator: &str) -> Response {
    let request = fresh(form, peer, "ben", indicator);
    peer.ask(world, &request)
}
