//! The server behind a proxy.

use super::BY_USER;
use crate::{
    assert_has, kamailio,
    lab::{Lab, NO_PARTNER, Record, Setup},
    process::{Process, free_ports},
    workspace,
};

pub(super) fn a_message_and_a_call_pass_a_record_routing_proxy(setup: Setup) -> Record {
    let mut lab = Lab::start(setup, &[NO_PARTNER]);
    let address = free_ports(lab.sip.ip());
    let mut command = kamailio(&workspace("crates/muster/tests/binary/flows/kamailio.cfg"));
    command.args(["-A", &format!("SERVER=\"sip:{}\"", lab.sip)]);
    command.args(["-l", &format!("udp:{address}"), "-l", &format!("tcp:{address}")]);
    let mut proxy = Process::start("kamailio", &mut command);
    proxy.wait_for_listener("udp", address);
    proxy.wait_for_listener("tcp", address);
    lab.first_hop = address;

    lab.register(&["ann", "ben"]);
    let ben = lab.listen("ben", "take-message", &[]);
    lab.run("ann", "message-by-criteria", &[]);
    ben.finish();
    let ben = lab.listen("ben", "take-call", &[BY_USER]);
    lab.run("ann", "call-by-criteria", &[]);
    ben.finish();

    let log = proxy.stderr();
    assert_has(&log, "relaying MESSAGE from ann");
    assert_has(&log, "relaying MESSAGE from mcdata-pf");
    for method in ["INVITE", "ACK", "BYE"] {
        assert_has(&log, &format!("relaying {method} from ann"));
        assert_has(&log, &format!("relaying {method} from mcptt-pf"));
    }
    lab.finish()
}
