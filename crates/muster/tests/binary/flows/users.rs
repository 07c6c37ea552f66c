//! What users do outside a group: authorisation, location and aliases.

use crate::{
    assert_has,
    lab::{Lab, NO_PARTNER, Record, Setup},
    phone::Bystander,
};

pub(super) fn an_authorised_client_is_told_how_to_report_its_location(setup: Setup) -> Record {
    let lab = Lab::start(setup, &[("[location]", "report_period = \"45s\"")]);
    let ben = lab.listen("ben", "take-location", &[]);
    lab.run("ben", "authorise", &[]);
    let seen = ben.finish();
    assert_has(&seen, "ben got a Configuration");
    assert_has(&seen, &format!("urn:3gpp:ns:{}LocationInfo:1.0", setup.service));
    assert_has(&seen, ">45</PeriodicReport>");
    lab.finish()
}

pub(super) fn a_log_off_by_publish_ends_the_users_call(setup: Setup) -> Record {
    let lab = Lab::start(setup, &[NO_PARTNER]);
    lab.register(&["ann", "ben"]);
    let ben = lab.listen("ben", "take-call", &["reason=no longer meets the criteria"]);
    let mut ann = lab.begin("ann", "call-until-released", &[]);
    ann.wait_for("ann is in");
    lab.run("ben", "publish-and-log-off", &[]);
    ben.finish();
    lab.shut_down();
    ann.finish();
    lab.finish()
}

pub(super) fn a_location_request_brings_the_users_report(setup: Setup) -> Record {
    let lab = Lab::start(setup, &[]);
    lab.register(&["ann", "ben"]);
    let ann = lab.listen("ann", "take-location", &[]);
    let ben = lab.listen("ben", "take-location", &["at=-22.5,-45"]);
    lab.run("ann", "request-location", &[]);
    assert_has(&ben.finish(), "ben got a Request");
    let seen = ann.finish();
    assert_has(&seen, r#"<Report ReportID="where-1""#);
    // A quarter of the way to the south pole, and seven eighths of the way round.
    assert_has(&seen, &format!(">{}</threebytes></latitude>", (1 << 23) + (1 << 21)));
    assert_has(&seen, &format!(">{}</threebytes></longitude>", 7 << 21));
    lab.finish()
}

pub(super) fn an_alias_is_activated_taken_over_called_and_given_up(setup: Setup) -> Record {
    const HOLDER: &str = "criteria=alias=sip:medic-1@a.example";
    let lab = Lab::start(setup, &[NO_PARTNER]);
    lab.register(&["ann", "ben", "cat"]);
    lab.run("ben", "activate-alias", &[]);
    lab.run("cat", "activate-alias", &["status=take-over-possible"]);
    lab.run("cat", "activate-alias", &["take_over=true"]);

    let ben = Bystander::at(lab.contact("ben"));
    let cat = lab.listen("cat", "take-call", &[]);
    lab.run("ann", "call-by-criteria", &[HOLDER]);
    cat.finish();
    ben.assert_undisturbed();

    lab.run("cat", "deactivate-aliases", &[]);
    let warning = if setup.service == "mcptt" { "warning 187" } else { "warning 240" };
    assert_has(&lab.run("ann", "call-nobody", &[HOLDER]), warning);
    lab.finish()
}
